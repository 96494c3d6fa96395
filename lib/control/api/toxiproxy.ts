// toxiproxy's HTTP API, over the same forwards. Its errors keep their wording, which clients match.
import { fieldsOf, forwardSpecsOf, Rejection, switchOf } from "../input.ts";
import type { LiveForward } from "../../engine/route.ts";
import {
  faultOf,
  listenOf,
  proxySpecOf,
  type Toxic,
  toxicOf,
  TOXIPROXY_VERSION,
  updatedToxic,
  upstreamOf,
} from "../toxics.ts";
import { type Call, type Handler, json, noContent, type Routes } from "./handler.ts";
import { metrics } from "./metrics.ts";

/** A native fault is left out, since a client would fail on a type that it does not know. */
const toxicsOf = ({ faults }: LiveForward) =>
  [...faults.values()].flatMap(({ toxic }) => toxic ?? []);

function describe(forward: LiveForward) {
  const { name, route } = forward;
  return {
    name,
    listen: route.listen.replace(/^\*:/, "[::]:"),
    upstream: route.targets[0],
    enabled: route.isOpen,
    toxics: toxicsOf(forward),
  };
}

function proxyIn({ forwards, names }: Call): LiveForward {
  const forward = forwards.byName.get(names[0]);
  if (!forward) throw new Rejection(404, "proxy not found");
  return forward;
}

function toxicIn(call: Call): Toxic {
  const toxic = proxyIn(call).faults.get(call.names[1])?.toxic;
  if (!toxic) throw new Rejection(404, "toxic not found");
  return toxic;
}

const fieldsIn = ({ body }: Call) => fieldsOf(body(), "bad request body: it");

const updateProxy: Handler = async (call) => {
  const [forward, { listen, upstream, enabled }] = [proxyIn(call), fieldsIn(call)];
  // Clients send back all that they were told, which is only the first of several targets.
  const keepsTargets = upstream === undefined || upstream === forward.route.targets[0];
  await call.forwards.update(forward, {
    listen: listen === undefined ? undefined : listenOf(listen),
    targets: keepsTargets ? undefined : [upstreamOf(upstream)],
    enabled: switchOf(enabled, "enabled"),
  });
  return json(describe(forward));
};

const updateToxic: Handler = (call) => {
  const toxic = updatedToxic(toxicIn(call), fieldsIn(call));
  proxyIn(call).setFault(toxic.name, faultOf(toxic), toxic);
  return json(toxic);
};

export const TOXIPROXY_ROUTES: Routes = {
  "/proxies": {
    GET: ({ forwards }) =>
      json(Object.fromEntries([...forwards.byName].map(([name, each]) => [name, describe(each)]))),
    async POST({ forwards, body }) {
      const spec = proxySpecOf(body());
      if (forwards.byName.has(spec.name)) throw new Rejection(409, "proxy already exists");
      return json(describe((await forwards.populate([spec]))[0]), 201);
    },
  },
  "/populate": {
    async POST({ forwards, body }) {
      const specs = forwardSpecsOf(body(), "bad request body: it", proxySpecOf);
      return json({ proxies: (await forwards.populate(specs)).map(describe) }, 201);
    },
  },
  "/proxies/*": {
    GET: (call) => json(describe(proxyIn(call))),
    POST: updateProxy,
    PATCH: updateProxy,
    DELETE: (call) => call.forwards.delete(proxyIn(call)).then(noContent),
  },
  "/proxies/*/toxics": {
    GET: (call) => json(toxicsOf(proxyIn(call))),
    POST(call) {
      const [forward, toxic] = [proxyIn(call), toxicOf(fieldsIn(call))];
      forward.addFaults([{ name: toxic.name, fault: faultOf(toxic) }], toxic);
      return json(toxic);
    },
  },
  "/proxies/*/toxics/*": {
    GET: (call) => json(toxicIn(call)),
    POST: updateToxic,
    PATCH: updateToxic,
    DELETE(call) {
      proxyIn(call).removeFault(toxicIn(call).name);
      return noContent();
    },
  },
  "/reset": { POST: ({ forwards }) => forwards.reset().then(noContent) },
  "/version": { GET: () => json({ version: TOXIPROXY_VERSION }) },
  "/metrics": { GET: ({ forwards }) => metrics(forwards) },
};
