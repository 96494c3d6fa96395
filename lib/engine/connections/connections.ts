// The connections of one route: those that are open, the latest to close, and what they carried.
import { type Endpoint, nextEndpointId, type SocketAddress } from "../../base/endpoint.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import type { Stage } from "../../base/stage.ts";
import { after } from "../../base/time.ts";
import type { Direction } from "../../protocols/exchange.ts";
import type { MessageHead } from "../../protocols/http/head.ts";
import type { Peer } from "../../router/peer.ts";
import type { Router } from "../../router/router.ts";
import type { StagedEndpoint } from "../../stages/staged.ts";

const MAX_CLOSED = 200;
/** The router learns why a direction ended a little after a watcher sees it end. */
const SETTLE_MS = 20;

export interface Connection {
  readonly id: number;
  readonly openedAt: number;
  readonly client: Peer;
  /** Absent if the client talks with this side, or with a hub. */
  readonly target?: Peer;
  /** The client's endpoint and the target's, if faults can come between them. */
  readonly ends?: readonly [StagedEndpoint, StagedEndpoint];
  /** Whether the target is a gateway, which rewrites requests and may answer them itself. */
  readonly hasGateway?: boolean;
  watcher?: Watcher;
}

/** Why a connection ended. */
export interface Ending {
  readonly why: string;
  readonly by: "client" | "target" | "netrex";
  readonly failed: boolean;
}

export interface Closed extends Ending {
  readonly id: number;
  readonly client: SocketAddress;
  readonly target?: SocketAddress;
  /** When it ended, as `Date.now` gives it. */
  readonly time: number;
  readonly milliseconds: number;
  readonly traffic: Traffic;
}

/** Bytes in each direction: as they arrived, and as they left after the faults. */
export interface Traffic {
  receivedUp: number;
  sentUp: number;
  receivedDown: number;
  sentDown: number;
}

/** Sees one connection as its client does: its own data as sent, and replies after the faults. */
export interface Watcher {
  /** It only borrows a chunk. No chunk means that the client has sent its last. */
  see(direction: Direction, chunk?: Uint8Array): void;
  /** A gateway is passing the next request on with this head. */
  rewrote(head: MessageHead): void;
  /** A gateway could not reach the target for that request. */
  missedTarget(why: string): void;
  /** No more replies will come. It may be called again. */
  end(ending: Ending): void;
}

export interface Observer {
  watch(
    client: Pick<Endpoint, "id" | "framing" | "local" | "remote">,
    hasGateway?: boolean,
  ): Watcher;
  /** May read, for a moment, what a client sent whose target could not be reached. */
  miss(client: Endpoint, ending: Ending): Promise<void>;
  /** It is to let go of what it keeps. */
  close(): void;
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

const OWN_REASONS = {
  done: undefined,
  limit: "it reached the time limit",
  expired: "it was idle, and made way",
  stalled: "it stalled and kept others waiting",
  stopped: "netrex closed it",
};

function endingOf({ client, target, ends }: Connection): Ending {
  const failure = client.failure ?? target?.failure;
  const failed = failure !== undefined;
  const own = ends?.some(({ wasCutOff }) => wasCutOff)
    ? "a fault closed it"
    : OWN_REASONS[client.ending ?? "done"] ?? OWN_REASONS[target?.ending ?? "done"];
  if (own) return { why: failed ? causeOf(failure) : own, by: "netrex", failed };
  const isClients = client.endedFirst || (client.failure !== undefined && !target?.endedFirst);
  const [by, peer] = isClients ? ["client", client] as const : ["target", target] as const;
  // Once the client has left, what then befalls the target is only its consequence.
  const cause = isClients ? client.failure : peer?.failure;
  const why = cause === undefined
    ? `the ${by} closed it`
    : `the ${by}'s end broke: ${causeOf(cause)}`;
  return { why, by, failed: cause !== undefined };
}

/** For a peer that is no half of a pair. `sends` is the direction of what comes from it. */
export function watching(connection: () => Connection | undefined, sends: Direction): Stage {
  return (inbound, outbound) => {
    const handler = (direction: Direction, flow: typeof inbound) => ({
      write: (
        chunk: Uint8Array,
      ) => (connection()?.watcher?.see(direction, chunk), flow.pass(chunk)),
    });
    return {
      inbound: handler(sends, inbound),
      outbound: handler(sends === "up" ? "down" : "up", outbound),
    };
  };
}

export class Connections {
  /** Oldest first. */
  readonly byId = new Map<number, Connection>();
  /** The latest, oldest first. A client that got no target is among them. */
  readonly closed: Closed[] = [];
  readonly counts = { closed: 0, failed: 0 };
  readonly #past: Traffic = { ...NO_TRAFFIC };
  #observer?: Observer;

  /** Those that have closed are noted only where something could ask for them. */
  constructor(readonly router: Router, readonly notesClosed: boolean) {}

  get traffic(): Traffic {
    return this.byId.values().reduce(addTraffic, { ...this.#past });
  }

  get observer(): Observer | undefined {
    return this.#observer;
  }

  set observer(observer: Observer | undefined) {
    this.#observer?.close();
    this.#observer = observer;
    for (const connection of this.byId.values()) this.#watch(connection);
  }

  add(connection: Connection): void {
    this.byId.set(connection.id, connection);
    if (this.#observer) this.#watch(connection);
  }

  remove(connection: Connection): Ending | undefined {
    const { id, client, target, openedAt, watcher } = connection;
    this.byId.delete(id);
    addTraffic(this.#past, connection);
    if (!this.notesClosed) return;
    const ending = endingOf(connection);
    watcher?.end(ending);
    const addresses = { client: client.endpoint.remote, target: target?.endpoint.remote };
    this.#note({ ...ending, ...addresses, id, traffic: trafficOf(connection) }, openedAt);
    return ending;
  }

  /** Notes a client whose target could not be reached. The caller still owns it. */
  async miss(client: Endpoint, error: unknown, openedAt: number): Promise<void> {
    if (!this.notesClosed) return;
    const ending = { why: causeOf(error), by: "netrex", failed: true } as const;
    const id = client.id || nextEndpointId();
    this.#note({ ...ending, id, client: client.remote, traffic: NO_TRAFFIC }, openedAt);
    await this.#observer?.miss(client, ending);
  }

  #note(closed: Omit<Closed, "time" | "milliseconds">, openedAt: number): void {
    const times = { time: Date.now(), milliseconds: performance.now() - openedAt };
    if (this.closed.push({ ...closed, ...times }) > MAX_CLOSED) this.closed.shift();
    this.counts.closed++;
    if (closed.failed) this.counts.failed++;
  }

  #watch(connection: Connection): void {
    const { id, client: { endpoint: { framing, local, remote } }, ends, hasGateway } = connection;
    const watcher = this.#observer?.watch({ id, framing, local, remote }, hasGateway);
    connection.watcher = watcher;
    if (!ends) return;
    ends[0].before = watcher && ((chunk) => watcher.see("up", chunk));
    ends[1].after = watcher && ((chunk) => {
      if (chunk) watcher.see("down", chunk);
      else after(SETTLE_MS, () => watcher.end(endingOf(connection)));
    });
  }

  /** Resets both ends now. */
  cut(connection: Connection, why: string): void {
    const peers = peersOf(connection);
    for (const peer of peers) peer.failure ??= new Failure(why, "ECONNRESET");
    for (const peer of peers) this.router.close(peer, "stopped");
  }

  /** One with data inside or still flowing is cut, so that its transfer cannot look complete. */
  close(connection: Connection, whyCut: string): void {
    const { receivedUp, sentUp, receivedDown, sentDown } = trafficOf(connection);
    if (receivedUp > sentUp || receivedDown > sentDown) return this.cut(connection, whyCut);
    const peers = peersOf(connection);
    // The router would take a peer that has had all of its reply for one that is owed more.
    if (!peers.some((peer) => peer.isBehind || isStreamedTo(peer))) {
      for (const peer of peers) peer.lastHeard = undefined;
    }
    for (const peer of peers) this.router.close(peer, "stopped");
  }
}

/** A reply of a few chunks is taken as whole at once, and a longer one after this much quiet. */
const [SHORT_REPLY_CHUNKS, STREAM_GAP_MS] = [4, 1_000];

const isStreamedTo = (peer: Peer) =>
  peer.chunksInARow > SHORT_REPLY_CHUNKS && peer.silence() < STREAM_GAP_MS;

const peersOf = ({ client, target }: Connection) => target ? [client, target] : [client];
