// The API that `netrex fault` and the page use.
import { formatSocketAddress } from "../../base/endpoint.ts";
import { FAULT_KINDS } from "../../stages/fault_kinds/table.ts";
import { refuseForeignHost } from "../guard.ts";
import {
  addressOf,
  faultSpecOf,
  fieldsOf,
  forwardSpecOf,
  listOf,
  switchOf,
  targetsOf,
} from "../input.ts";
import { MAX_FAULTS } from "../../engine/route_faults.ts";
import { Rejection } from "../../engine/rejection.ts";
import type { Inspector } from "../inspect/inspector.ts";
import { type Connection, trafficOf } from "../../engine/connections.ts";
import type { Route } from "../../engine/route.ts";
import { type Call, json, noContent, type Paths } from "./handler.ts";

const MAX_LISTED_CONNECTIONS = 200;

export interface FaultView {
  readonly name: string;
  readonly fault: string;
  /** How many requests or connections it has acted on. */
  readonly strikes: number;
  readonly warning?: string;
}

export type ForwardView = ReturnType<typeof describe>;

function describeFault({ faults }: Route, name: string): FaultView {
  const { fault: { text, warning }, strikes } = faults.byName.get(name)!;
  return { name, fault: text, strikes, warning };
}

function describe(forward: Route) {
  const { name, ends, isOpen, faults, connections, connections: { traffic } } = forward;
  return {
    name,
    listen: ends.source.address,
    target: ends.target.addresses,
    enabled: isOpen,
    faults: [...faults.byName.keys()].map((each) => describeFault(forward, each)),
    connections: connections.byId.size,
    bytesUp: traffic.sentUp,
    bytesDown: traffic.sentDown,
    inspect: connections.observer !== undefined,
  };
}

function describeConnection(connection: Connection) {
  const [{ id, openedAt, client, target }, { sentUp, sentDown }] = [
    connection,
    trafficOf(connection),
  ];
  return {
    id,
    client: formatSocketAddress(client.endpoint.remote),
    target: target ? formatSocketAddress(target.endpoint.remote) : "",
    seconds: Math.round(performance.now() - openedAt) / 1000,
    bytesUp: sentUp,
    bytesDown: sentDown,
  };
}

function found<T>(thing: T | undefined, complaint: string): T {
  if (thing === undefined) throw new Rejection(404, complaint);
  return thing;
}

const forwardIn = ({ routes, names: [name] }: Call) =>
  found(routes.byName.get(name), `there is no forward '${name}'`);

function faultNameIn(call: Call): string {
  const [forward, name] = call.names;
  found(forwardIn(call).faults.byName.get(name), `${forward} has no fault '${name}'`);
  return name;
}

/** A page can hide that it is a browser, so without a token only our own names may see payload. */
function inspectorIn(call: Call): Inspector {
  if (call.settings.token === undefined) refuseForeignHost(call.headers, call.settings);
  return found(
    forwardIn(call).connections.observer as Inspector | undefined,
    `${call.names[0]} is not being inspected`,
  );
}

/** One forward at a time, which bounds the memory. */
async function setInspecting({ routes }: Call, forward: Route, on: boolean): Promise<void> {
  if (!on) forward.connections.observer = undefined;
  if (!on || forward.connections.observer) return;
  const { Inspector } = await import("../inspect/inspector.ts");
  for (const other of routes.byName.values()) {
    if (other.connections.observer) other.connections.observer = undefined;
  }
  forward.connections.observer = new Inspector();
}

export const NATIVE_PATHS: Paths = {
  "/api/kinds": {
    GET: () =>
      json(
        Object.entries(FAULT_KINDS).map(([kind, { example, summary }]) => ({
          kind,
          example,
          summary,
        })),
      ),
  },
  "/api/forwards": {
    GET: ({ routes }) => json([...routes.byName.values()].map(describe)),
    async POST({ routes, body }) {
      const spec = forwardSpecOf(body());
      if (routes.byName.has(spec.name)) {
        throw new Rejection(409, `a forward '${spec.name}' already exists`);
      }
      return json(describe((await routes.populate([spec]))[0]), 201);
    },
  },
  "/api/forwards/*": {
    GET: (call) => json(describe(forwardIn(call))),
    async PATCH(call) {
      const forward = forwardIn(call);
      const fields = fieldsOf(call.body(), "a change", ["listen", "target", "enabled", "inspect"]);
      const inspect = switchOf(fields.inspect, "inspect");
      await call.routes.update(forward, {
        listen: fields.listen === undefined ? undefined : addressOf(fields.listen, "listen"),
        targets: fields.target === undefined ? undefined : targetsOf(fields.target),
        enabled: switchOf(fields.enabled, "enabled"),
      });
      if (inspect !== undefined) await setInspecting(call, forward, inspect);
      return json(describe(forward));
    },
    DELETE: (call) => call.routes.delete(forwardIn(call)).then(noContent),
  },
  "/api/forwards/*/faults": {
    GET: (call) => json(describe(forwardIn(call)).faults),
    POST(call) {
      const [forward, body] = [forwardIn(call), call.body()];
      const specs = listOf([body].flat(), "the list of faults", MAX_FAULTS).map(faultSpecOf);
      const added = forward.faults.add(specs).map((name) => describeFault(forward, name));
      return json(Array.isArray(body) ? added : added[0], 201);
    },
    DELETE(call) {
      forwardIn(call).faults.clear();
      return noContent();
    },
  },
  "/api/forwards/*/faults/*": {
    PUT(call) {
      const [forward, name] = [forwardIn(call), faultNameIn(call)];
      forward.faults.put(name, faultSpecOf(call.body()).fault);
      return json(describeFault(forward, name));
    },
    DELETE(call) {
      forwardIn(call).faults.remove(faultNameIn(call));
      return noContent();
    },
  },
  "/api/forwards/*/connections": {
    GET: (call) =>
      json(
        [...forwardIn(call).connections.byId.values()].slice(-MAX_LISTED_CONNECTIONS).map(
          describeConnection,
        ),
      ),
  },
  "/api/forwards/*/connections/*": {
    DELETE(call) {
      const [forward, [name, id]] = [forwardIn(call), call.names];
      const connection = found(
        forward.connections.byId.get(Number(id)),
        `${name} has no connection ${id}`,
      );
      forward.connections.cut(connection, "cut at the control port");
      return noContent();
    },
  },
  "/api/forwards/*/traffic": { GET: (call) => json(inspectorIn(call).list()) },
  "/api/forwards/*/traffic/*": {
    GET: (call) =>
      json(
        found(inspectorIn(call).detail(Number(call.names[1])), "that traffic is no longer kept"),
      ),
  },
};
