// Who is connected to a relay, and ending their tunnels.
import { Rejection } from "../../engine/rejection.ts";
import type { RouteTable } from "../../engine/route_table.ts";
import { relaysOf } from "../../relay/overview.ts";
import type { TunnelSession } from "../../relay/session.ts";
import { json, noContent, type Paths } from "./handler.ts";
import type { TunnelView } from "./views.ts";

function describeTunnel(
  { id, account, client, openedAt, tunnel, hosted, routes }: TunnelSession,
): TunnelView {
  return {
    id,
    user: account.name ?? null,
    client,
    since: new Date(openedAt).toISOString(),
    state: !tunnel.isOpen ? "closing" : tunnel.isAway ? "away" : "connected",
    services: hosted.map(({ kind, address }, at) => {
      const { byId, traffic } = routes[at]?.connections ?? {};
      return {
        kind,
        address,
        forward: routes[at]?.name,
        connections: byId?.size ?? 0,
        bytesUp: traffic?.sentUp ?? 0,
        bytesDown: traffic?.sentDown ?? 0,
      };
    }),
  };
}

export function tunnelsOf(table: RouteTable): TunnelView[] {
  return relaysOf(table).flatMap(({ tunnels }) => tunnels.all.map(describeTunnel));
}

/** A user's bytes include those of tunnels that have closed. Namesakes on two relays count as one. */
export function usersOf(table: RouteTable) {
  const users = new Map<
    string | null,
    { tunnels: number; connections: number; bytesUp: number; bytesDown: number }
  >();
  const sumFor = (name: string | null) =>
    users.get(name) ??
      users.set(name, { tunnels: 0, connections: 0, bytesUp: 0, bytesDown: 0 }).get(name)!;
  for (const { name, pastBytes } of relaysOf(table).flatMap(({ roster }) => roster.accounts)) {
    const sum = sumFor(name ?? null);
    sum.bytesUp += pastBytes.up;
    sum.bytesDown += pastBytes.down;
  }
  for (const { user, services } of tunnelsOf(table)) {
    const sum = sumFor(user);
    sum.tunnels++;
    for (const service of services) {
      for (const field of ["connections", "bytesUp", "bytesDown"] as const) {
        sum[field] += service[field];
      }
    }
  }
  return [...users].map(([name, sum]) => ({ name, ...sum }));
}

/** Gives how many it ended. */
function disconnect(table: RouteTable, picks: (session: TunnelSession) => boolean): number {
  const picked = relaysOf(table).flatMap(({ tunnels }) =>
    tunnels.all.filter(picks).map((session) => ({ tunnels, session }))
  );
  for (const { tunnels, session } of picked) tunnels.disconnect(session);
  return picked.length;
}

export const TUNNEL_PATHS: Paths = {
  "/api/tunnels": { GET: ({ routes }) => json(tunnelsOf(routes)) },
  "/api/tunnels/*": {
    DELETE({ routes, names: [id] }) {
      if (disconnect(routes, (each) => String(each.id) === id) > 0) return noContent();
      throw new Rejection(404, `there is no tunnel ${id}`);
    },
  },
  "/api/users": { GET: ({ routes }) => json(usersOf(routes)) },
  "/api/users/*/tunnels": {
    DELETE({ routes, names: [name] }) {
      if (!relaysOf(routes).some(({ roster }) => roster.has(name))) {
        throw new Rejection(404, `there is no user '${name}'`);
      }
      disconnect(routes, ({ account }) => account.name === name);
      return noContent();
    },
  },
};
