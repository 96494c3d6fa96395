// Who is connected to the relays of a process, for its control port.
import type { SocketAddress } from "../base/endpoint.ts";
import type { RouteTable } from "../engine/route_table.ts";
import type { Tunnels } from "./tunnels.ts";
import type { Roster } from "./users/roster.ts";

export interface RunningRelay {
  /** That of its line in a file. */
  readonly name?: string;
  /** Where its clients connect. */
  readonly bound: readonly SocketAddress[];
  readonly roster: Roster;
  readonly tunnels: Tunnels;
}

const relays = new WeakMap<RouteTable, Set<RunningRelay>>();

/** The result takes it off the list. */
export function listRelay(table: RouteTable, relay: RunningRelay): () => void {
  const listed = relays.get(table) ?? new Set();
  relays.set(table, listed.add(relay));
  return () => listed.delete(relay);
}

export function relaysOf(table: RouteTable): RunningRelay[] {
  return [...relays.get(table) ?? []];
}
