// Gives each busy channel a connection of its own, so that a queue or a lost packet holds up only
// that channel. Each end does so for its own direction, and only the client can dial.
import { MAX_PAYLOAD } from "../protocol.ts";
import type { Link } from "./link.ts";
import type { Outbox, Sender } from "./outbox.ts";

/** A channel, as far as the choice of its link goes. */
export interface Rider extends Sender {
  outbox: Outbox;
  /** The position in that outbox after its last frame. */
  sentUpTo: number;
  readonly sentSinceTick: number;
  /** Bytes that it has yet to frame. */
  backlog(): number;
}

/** A channel that sends more in one second is busy. */
const BUSY_BYTES = 16 << 10;
/** While they wait for links, busy channels keep the main one's queue short, and take short turns. */
const LEAST_IN_FLIGHT = 16 << 10;
const WAITING_TURN = 8 << 10;
/** If no new link has come by then, busy channels make do with those that there are. */
const WAITING_TICKS = 3;
const SPARES = 1;

/** On a slow path a channel can be held up for seconds, and is busy all the same. */
const isQuiet = (rider: Rider) => rider.sentSinceTick < BUSY_BYTES && rider.backlog() === 0;

export class DataLinks {
  readonly #riders = new Map<Link, Set<Rider>>();
  readonly #waiting = new Set<Rider>();
  /** How much of the main link was acknowledged when, for as long as channels wait. */
  #progress: { at: number; position: number }[] = [];
  #waitedTicks = 0;

  constructor(
    readonly main: Outbox,
    readonly most: number,
    readonly roundTrip: number,
    readonly onDemand: () => void,
  ) {}

  get all(): Link[] {
    return [...this.#riders.keys()];
  }

  get size(): number {
    return this.#riders.size;
  }

  /** How many links this end could use. */
  get demand(): number {
    const used = this.all.filter((link) => !this.#isFree(link)).length;
    return Math.min(used + this.#waiting.size + SPARES, this.most);
  }

  /** Whether the other end has all that was sent on them. */
  get areSettled(): boolean {
    return this.all.every(({ outbox }) => outbox.inFlight === 0);
  }

  add(link: Link): void {
    this.#riders.set(link, new Set());
    this.#waitedTicks = 0;
    this.wake();
  }

  /** Closes a link, which loses nothing: the main one takes over whatever may not have arrived. */
  drop(link: Link): void {
    const riders = this.#riders.get(link);
    if (!riders) return;
    this.#riders.delete(link);
    link.detach()?.close();
    for (const frame of link.outbox.log.unacknowledged()) {
      if ("channel" in frame) this.main.send(frame);
    }
    for (const rider of riders) this.#move(rider, this.main);
  }

  /** How much a channel may send now. With none, it has moved to a link or is waiting for one. */
  allowance(rider: Rider): number {
    if (rider.outbox !== this.main || this.most === 0) return MAX_PAYLOAD;
    const untilBusy = BUSY_BYTES - rider.sentSinceTick;
    if (untilBusy > 0 && !this.#waiting.has(rider)) return untilBusy;
    const makesDo = this.#waitedTicks >= WAITING_TICKS || this.size >= this.most;
    const link = this.all.find((link) => this.#isFree(link)) ?? (makesDo && this.#leastUsed());
    if (link) {
      this.#waiting.delete(rider);
      this.#riders.get(link)!.add(rider);
      this.#move(rider, link.outbox);
      this.onDemand();
      return 0;
    }
    if (!this.#waiting.has(rider)) {
      this.#waiting.add(rider);
      this.onDemand();
    }
    return makesDo ? MAX_PAYLOAD : this.#mainHasRoom() ? WAITING_TURN : 0;
  }

  /** Twice what arrived in a round trip or so lets TCP speed up, and builds no long queue. */
  #mainHasRoom(): boolean {
    const [at, position] = [performance.now(), this.main.log.acknowledged];
    const recent = this.#progress = this.#progress.filter((each) =>
      at - each.at < 1.5 * this.roundTrip
    );
    if (recent.at(-1)?.position !== position) recent.push({ at, position });
    return this.main.inFlight < Math.max(2 * (position - recent[0].position), LEAST_IN_FLIGHT);
  }

  /** To be called when there may be room for those that wait. */
  wake(): void {
    for (const rider of this.#waiting) this.main.askForTurn(rider);
  }

  forget(rider: Rider): void {
    this.#waiting.delete(rider);
    for (const riders of this.#riders.values()) riders.delete(rider);
  }

  /** Called every second, before the channels' own tick. */
  tick(): void {
    this.#waitedTicks = this.#waiting.size > 0 ? this.#waitedTicks + 1 : 0;
    this.wake();
    for (const rider of this.#waiting) if (isQuiet(rider)) this.#waiting.delete(rider);
    for (const [{ outbox }, riders] of this.#riders) {
      for (const rider of riders) {
        // The main link never waits for a gap, so all that went before must have arrived.
        if (!isQuiet(rider) || rider.sentUpTo > outbox.log.acknowledged) continue;
        riders.delete(rider);
        this.#move(rider, this.main);
      }
    }
  }

  #isFree(link: Link): boolean {
    return this.#riders.get(link)!.size === 0 && link.outbox.inFlight < BUSY_BYTES;
  }

  #leastUsed(): Link | undefined {
    return [...this.#riders].sort(([, a], [, b]) => a.size - b.size)[0]?.[0];
  }

  #move(rider: Rider, outbox: Outbox): void {
    rider.outbox = outbox;
    rider.sentUpTo = 0;
    outbox.askForTurn(rider);
  }
}
