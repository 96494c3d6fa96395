// The API that `netrex fault` and the page use.
import { formatSocketAddress } from "../../base/endpoint.ts";
import { relaysOf } from "../../relay/overview.ts";
import { FAULT_KINDS } from "../../stages/fault_kinds/table.ts";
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
import { type Closed, type Connection, trafficOf } from "../../engine/connections/connections.ts";
import type { Route } from "../../engine/route.ts";
import { editedToxic } from "../edited_toxic.ts";
import {
  type Call,
  countIn,
  forwardIn,
  found,
  idOf,
  json,
  noContent,
  type Paths,
  refuseIfChanged,
} from "./handler.ts";
import { isInspected, setInspected, TRAFFIC_PATHS } from "./traffic.ts";
import type { ClosedView, ConnectionView, FaultView, ForwardView, ProcessView } from "./views.ts";

const MAX_LISTED_CONNECTIONS = 200;

function describeFault({ faults }: Route, name: string): FaultView {
  const { fault: { text, warning }, strikes } = faults.byName.get(name)!;
  return { name, fault: text, strikes, warning };
}

function describe(forward: Route, { routes }: Call): ForwardView {
  const { name, ends, isOpen, faults, connections, connections: { traffic }, lastDial } = forward;
  return {
    name,
    id: idOf(forward),
    listen: ends.source.address,
    target: ends.target.addresses,
    enabled: isOpen,
    faults: [...faults.byName.keys()].map((each) => describeFault(forward, each)),
    connections: connections.byId.size,
    ...connections.counts,
    bytesUp: traffic.sentUp,
    bytesDown: traffic.sentDown,
    inspect: isInspected(forward),
    lastDial: lastDial &&
      { time: new Date(lastDial.time).toISOString(), problem: lastDial.problem },
    unreached: [...ends.target.unreached ?? []],
    allows: {
      delete: forward.runtime === routes.maker?.runtime,
      retarget: ends.changed !== undefined,
    },
  };
}

function describeConnection(connection: Connection): ConnectionView {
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

function describeClosed(closed: Closed): ClosedView {
  const { id, client, target, milliseconds, traffic, time, why, failed } = closed;
  return {
    id,
    client: formatSocketAddress(client),
    target: target ? formatSocketAddress(target) : "",
    seconds: Math.round(milliseconds) / 1000,
    bytesUp: traffic.sentUp,
    bytesDown: traffic.sentDown,
    time: new Date(time).toISOString(),
    why,
    failed,
  };
}

const isSought = ({ query }: Call) => ({ client, target }: ConnectionView) =>
  `${client} ${target}`.includes(query.get("search") ?? "");

function listConnections(call: Call): ConnectionView[] {
  const [open, first] = [forwardIn(call).connections.byId.values(), countIn(call, "first")];
  const sought =
    (first || call.query.has("search") ? open : [...open].slice(-MAX_LISTED_CONNECTIONS).values())
      .map(describeConnection).filter(isSought(call));
  return first ? [...sought.take(first)] : [...sought].slice(-MAX_LISTED_CONNECTIONS);
}

function faultNameIn(call: Call): string {
  const [forward, name] = call.names;
  const { fault } = found(
    forwardIn(call).faults.byName.get(name),
    `${forward} has no fault '${name}'`,
  );
  refuseIfChanged(call, name, fault.text);
  return name;
}

export const NATIVE_PATHS: Paths = {
  ...TRAFFIC_PATHS,
  "/api/process": {
    GET: ({ routes, settings: { showsSecrets } }) =>
      json(
        {
          allowsCreate: routes.maker !== undefined,
          showsSecrets,
          hasRelay: relaysOf(routes).length > 0,
        } satisfies ProcessView,
      ),
  },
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
    GET: (call) => json([...call.routes.byName.values()].map((each) => describe(each, call))),
    async POST(call) {
      const { routes, body } = call;
      const spec = forwardSpecOf(body());
      if (routes.byName.has(spec.name)) {
        throw new Rejection(409, `a forward '${spec.name}' already exists`);
      }
      return json(describe((await routes.populate([spec]))[0], call), 201);
    },
  },
  "/api/forwards/*": {
    GET: (call) => json(describe(forwardIn(call), call)),
    async PATCH(call) {
      const forward = forwardIn(call);
      const fields = fieldsOf(call.body(), "a change", ["listen", "target", "enabled", "inspect"]);
      const inspect = switchOf(fields.inspect, "inspect");
      refuseIfChanged(call, "the target", forward.ends.target.addresses.join(", "));
      await call.routes.update(forward, {
        listen: fields.listen === undefined ? undefined : addressOf(fields.listen, "listen"),
        targets: fields.target === undefined ? undefined : targetsOf(fields.target),
        enabled: switchOf(fields.enabled, "enabled"),
      });
      if (inspect !== undefined) await setInspected(forward, inspect, call.settings);
      return json(describe(forward, call));
    },
    DELETE: (call) => call.routes.delete(forwardIn(call)).then(noContent),
  },
  "/api/forwards/*/faults": {
    GET: (call) => json(describe(forwardIn(call), call).faults),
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
      const old = forward.faults.byName.get(name)!.fault;
      forward.faults.put(name, editedToxic(old, faultSpecOf(call.body()).fault));
      return json(describeFault(forward, name));
    },
    DELETE(call) {
      forwardIn(call).faults.remove(faultNameIn(call));
      return noContent();
    },
  },
  "/api/forwards/*/connections": { GET: (call) => json(listConnections(call)) },
  "/api/forwards/*/closed": {
    GET: (call) =>
      json(forwardIn(call).connections.closed.map(describeClosed).filter(isSought(call)).reverse()),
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
};
