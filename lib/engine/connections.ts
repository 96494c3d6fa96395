// The open connections of one route, and what it has carried.
import { Failure } from "../base/errors.ts";
import type { Peer } from "../router/peer.ts";
import type { Router } from "../router/router.ts";
import type { StagedEndpoint } from "../stages/staged.ts";

export interface Connection {
  readonly id: number;
  readonly openedAt: number;
  readonly client: Peer;
  /** Absent if the client talks with this side, or with a hub. */
  readonly target?: Peer;
  /** The client's endpoint and the target's, if faults can come between them. */
  readonly ends?: readonly [StagedEndpoint, StagedEndpoint];
}

/** Bytes in each direction: as they arrived, and as they left after the faults. */
export interface Traffic {
  receivedUp: number;
  sentUp: number;
  receivedDown: number;
  sentDown: number;
}

/** Sees the data of a route's connections. It only borrows a chunk, and no chunk means the end. */
export interface Observer {
  watch(connectionId: number): { see(direction: "up" | "down", chunk?: Uint8Array): void };
}

const NO_TRAFFIC: Traffic = { receivedUp: 0, sentUp: 0, receivedDown: 0, sentDown: 0 };

function addTraffic(sum: Traffic, { client, target, ends }: Connection): Traffic {
  sum.receivedUp += ends?.[0].bytesRead ?? client.received;
  sum.sentUp += target?.sent ?? client.received;
  sum.receivedDown += ends?.[1].bytesRead ?? target?.received ?? client.sent;
  sum.sentDown += client.sent;
  return sum;
}

export const trafficOf = (connection: Connection): Traffic =>
  addTraffic({ ...NO_TRAFFIC }, connection);

export class Connections {
  /** Oldest first. */
  readonly byId = new Map<number, Connection>();
  readonly #past: Traffic = { ...NO_TRAFFIC };
  #observer?: Observer;

  constructor(readonly router: Router) {}

  get traffic(): Traffic {
    return this.byId.values().reduce(addTraffic, { ...this.#past });
  }

  get observer(): Observer | undefined {
    return this.#observer;
  }

  set observer(observer: Observer | undefined) {
    this.#observer = observer;
    for (const connection of this.byId.values()) this.#watch(connection);
  }

  add(connection: Connection): void {
    this.byId.set(connection.id, connection);
    if (this.#observer) this.#watch(connection);
  }

  remove(connection: Connection): void {
    this.byId.delete(connection.id);
    addTraffic(this.#past, connection);
  }

  /** The observer sees what the client does: its own data as sent, and replies after the faults. */
  #watch({ id, ends }: Connection): void {
    if (!ends) return;
    const watcher = this.#observer?.watch(id);
    ends[0].before = watcher && ((chunk) => watcher.see("up", chunk));
    ends[1].after = watcher && ((chunk) => watcher.see("down", chunk));
  }

  /** Resets both ends now. */
  cut(connection: Connection, why: string): void {
    const peers = peersOf(connection);
    for (const peer of peers) peer.failure ??= new Failure(why, "ECONNRESET");
    for (const peer of peers) this.router.close(peer, "stopped");
  }

  /** One with data still inside is cut, so that its transfer cannot look complete. */
  close(connection: Connection, whyCut: string): void {
    const { receivedUp, sentUp, receivedDown, sentDown } = trafficOf(connection);
    if (receivedUp > sentUp || receivedDown > sentDown) this.cut(connection, whyCut);
    else for (const peer of peersOf(connection)) this.router.close(peer, "stopped");
  }
}

const peersOf = ({ client, target }: Connection) => target ? [client, target] : [client];
