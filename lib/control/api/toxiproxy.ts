// toxiproxy's HTTP API, over the same routes. Its errors keep their wording, which clients match.
import { fieldsOf, forwardSpecsOf, switchOf } from "../input.ts";
import { Rejection } from "../../engine/rejection.ts";
import type { Route } from "../../engine/route.ts";
import {
  faultOf,
  listenOf,
  proxySpecOf,
  type Toxic,
  toxicBehind,
  toxicOf,
  TOXIPROXY_VERSION,
  updatedToxic,
  upstreamOf,
} from "../toxics.ts";
import { type Call, type Handler, json, noContent, type Paths } from "./handler.ts";
import { metrics } from "./metrics.ts";

/** A native fault is left out, since a client would fail on a type that it does not know. */
const toxicsOf = ({ faults }: Route) =>
  [...faults.byName.values()].flatMap(({ fault }) => toxicBehind(fault) ?? []);

function describe(forward: Route) {
  const { name, ends, isOpen } = forward;
  return {
    name,
    listen: ends.source.address.replace(/^\*:/, "[::]:"),
    upstream: ends.target.addresses[0],
    enabled: isOpen,
    toxics: toxicsOf(forward),
  };
}

function proxyIn({ routes, names }: Call): Route {
  const forward = routes.byName.get(names[0]);
  if (!forward) throw new Rejection(404, "proxy not found");
  return forward;
}

function toxicIn(call: Call): Toxic {
  const placed = proxyIn(call).faults.byName.get(call.names[1]);
  const toxic = placed && toxicBehind(placed.fault);
  if (!toxic) throw new Rejection(404, "toxic not found");
  return toxic;
}

const fieldsIn = ({ body }: Call) => fieldsOf(body(), "bad request body: it");

const updateProxy: Handler = async (call) => {
  const [forward, { listen, upstream, enabled }] = [proxyIn(call), fieldsIn(call)];
  // Clients send back all that they were told, which is only the first of several targets.
  const keepsTargets = upstream === undefined || upstream === forward.ends.target.addresses[0];
  await call.routes.update(forward, {
    listen: listen === undefined ? undefined : listenOf(listen),
    targets: keepsTargets ? undefined : [upstreamOf(upstream)],
    enabled: switchOf(enabled, "enabled"),
    picksNewPort: true,
  });
  return json(describe(forward));
};

const updateToxic: Handler = (call) => {
  const toxic = updatedToxic(toxicIn(call), fieldsIn(call));
  proxyIn(call).faults.put(toxic.name, faultOf(toxic));
  return json(toxic);
};

export const TOXIPROXY_PATHS: Paths = {
  "/proxies": {
    GET: ({ routes }) =>
      json(Object.fromEntries([...routes.byName].map(([name, each]) => [name, describe(each)]))),
    async POST({ routes, body }) {
      const spec = proxySpecOf(body());
      if (routes.byName.has(spec.name)) throw new Rejection(409, "proxy already exists");
      return json(describe((await routes.populate([spec]))[0]), 201);
    },
  },
  "/populate": {
    async POST({ routes, body }) {
      const specs = forwardSpecsOf(body(), "bad request body: it", proxySpecOf);
      return json({ proxies: (await routes.populate(specs)).map(describe) }, 201);
    },
  },
  "/proxies/*": {
    GET: (call) => json(describe(proxyIn(call))),
    POST: updateProxy,
    PATCH: updateProxy,
    DELETE: (call) => call.routes.delete(proxyIn(call)).then(noContent),
  },
  "/proxies/*/toxics": {
    GET: (call) => json(toxicsOf(proxyIn(call))),
    POST(call) {
      const [forward, toxic] = [proxyIn(call), toxicOf(fieldsIn(call))];
      if (forward.faults.byName.has(toxic.name)) throw new Rejection(409, "toxic already exists");
      forward.faults.add([{ name: toxic.name, fault: faultOf(toxic) }]);
      return json(toxic);
    },
  },
  "/proxies/*/toxics/*": {
    GET: (call) => json(toxicIn(call)),
    POST: updateToxic,
    PATCH: updateToxic,
    DELETE(call) {
      proxyIn(call).faults.remove(toxicIn(call).name);
      return noContent();
    },
  },
  "/reset": { POST: ({ routes }) => routes.reset().then(noContent) },
  "/version": { GET: () => json({ version: TOXIPROXY_VERSION }) },
  "/metrics": { GET: ({ routes }) => metrics(routes) },
};
