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
  MAX_FAULTS,
  Rejection,
  switchOf,
  targetsOf,
} from "../input.ts";
import type { Inspector } from "../inspect/inspector.ts";
import type { Connection, LiveForward } from "../../engine/route.ts";
import { type Call, json, noContent, type Routes } from "./handler.ts";

const MAX_LISTED_CONNECTIONS = 200;

export interface FaultView {
  readonly name: string;
  readonly fault: string;
}

export type ForwardView = ReturnType<typeof describe>;

const describeFault = ({ faults }: LiveForward, name: string): FaultView => ({
  name,
  fault: faults.get(name)!.placed.fault.text,
});

function describe(forward: LiveForward) {
  const { name, route, faults, connections, traffic, inspector } = forward;
  return {
    name,
    listen: route.listen,
    target: route.targets,
    enabled: route.isOpen,
    faults: [...faults.keys()].map((each) => describeFault(forward, each)),
    connections: connections.size,
    bytesUp: traffic.sentUp,
    bytesDown: traffic.sentDown,
    inspect: inspector !== undefined,
  };
}

const describeConnection = ({ id, openedAt, peers: [client, target] }: Connection) => ({
  id,
  client: formatSocketAddress(client.endpoint.remote),
  target: formatSocketAddress(target.endpoint.remote),
  seconds: Math.round(performance.now() - openedAt) / 1000,
  bytesUp: target.sent,
  bytesDown: client.sent,
});

function found<T>(thing: T | undefined, complaint: string): T {
  if (thing === undefined) throw new Rejection(404, complaint);
  return thing;
}

const forwardIn = ({ forwards, names: [name] }: Call) =>
  found(forwards.byName.get(name), `there is no forward '${name}'`);

function faultNameIn(call: Call): string {
  const [forward, name] = call.names;
  found(forwardIn(call).faults.get(name), `${forward} has no fault '${name}'`);
  return name;
}

/** A page can hide that it is a browser, so without a token only our own names may see payload. */
function inspectorIn(call: Call): Inspector {
  if (call.settings.token === undefined) refuseForeignHost(call.headers, call.settings);
  return found(forwardIn(call).inspector, `${call.names[0]} is not being inspected`);
}

/** One forward at a time, which bounds the memory. */
async function setInspecting({ forwards }: Call, forward: LiveForward, on: boolean): Promise<void> {
  if (!on) forward.inspector = undefined;
  if (!on || forward.inspector) return;
  const { Inspector } = await import("../inspect/inspector.ts");
  for (const other of forwards.byName.values()) if (other.inspector) other.inspector = undefined;
  forward.inspector = new Inspector();
}

export const NATIVE_ROUTES: Routes = {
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
    GET: ({ forwards }) => json([...forwards.byName.values()].map(describe)),
    async POST({ forwards, body }) {
      const spec = forwardSpecOf(body());
      if (forwards.byName.has(spec.name)) {
        throw new Rejection(409, `a forward '${spec.name}' already exists`);
      }
      return json(describe((await forwards.populate([spec]))[0]), 201);
    },
  },
  "/api/forwards/*": {
    GET: (call) => json(describe(forwardIn(call))),
    async PATCH(call) {
      const forward = forwardIn(call);
      const fields = fieldsOf(call.body(), "a change", ["listen", "target", "enabled", "inspect"]);
      const inspect = switchOf(fields.inspect, "inspect");
      await call.forwards.update(forward, {
        listen: fields.listen === undefined ? undefined : addressOf(fields.listen, "listen"),
        targets: fields.target === undefined ? undefined : targetsOf(fields.target),
        enabled: switchOf(fields.enabled, "enabled"),
      });
      if (inspect !== undefined) await setInspecting(call, forward, inspect);
      return json(describe(forward));
    },
    DELETE: (call) => call.forwards.delete(forwardIn(call)).then(noContent),
  },
  "/api/forwards/*/faults": {
    GET: (call) => json(describe(forwardIn(call)).faults),
    POST(call) {
      const [forward, body] = [forwardIn(call), call.body()];
      const specs = listOf([body].flat(), "the list of faults", MAX_FAULTS).map(faultSpecOf);
      const added = forward.addFaults(specs).map((name) => describeFault(forward, name));
      return json(Array.isArray(body) ? added : added[0], 201);
    },
    DELETE(call) {
      forwardIn(call).clearFaults();
      return noContent();
    },
  },
  "/api/forwards/*/faults/*": {
    PUT(call) {
      const [forward, name] = [forwardIn(call), faultNameIn(call)];
      forward.setFault(name, faultSpecOf(call.body()).fault);
      return json(describeFault(forward, name));
    },
    DELETE(call) {
      forwardIn(call).removeFault(faultNameIn(call));
      return noContent();
    },
  },
  "/api/forwards/*/connections": {
    GET: (call) =>
      json(
        [...forwardIn(call).connections.values()].slice(-MAX_LISTED_CONNECTIONS).map(
          describeConnection,
        ),
      ),
  },
  "/api/forwards/*/connections/*": {
    DELETE(call) {
      const [forward, [name, id]] = [forwardIn(call), call.names];
      const connection = found(
        forward.connections.get(Number(id)),
        `${name} has no connection ${id}`,
      );
      forward.cut(connection, "cut at the control port");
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
