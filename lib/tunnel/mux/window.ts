import { INITIAL_CREDIT, ProtocolError } from "../protocol.ts";

const MAX_WINDOW = 4 << 20;
/** What all the windows of a process may have beyond their first size. */
const SHARED_BYTES = 128 << 20;
/** No step takes more than this share of what is left, so that latecomers can grow too. */
const LARGEST_SHARE = 1 / 16;
/** Allows for the scheduling of two processes, where the network takes no time. */
const SLACK_MS = 50;
let shared = 0;

/**
 * How much one channel may be sent, and so the memory that it can pin. It grows only while it is
 * what holds the data back, and shrinks when the reader or the path is the slower.
 */
export class ReceiveWindow {
  /** Bytes that the reader has taken but not yet got rid of. */
  backlog: () => number = () => 0;
  #size = INITIAL_CREDIT;
  /** The credit that the other end has, or will have. */
  #promised = INITIAL_CREDIT;
  #queued = 0;
  #borrowed = 0;
  #taken = 0;
  #deliveredAtTick = 0;
  #lapBytes = 0;
  #lapStart = performance.now();
  #ended = false;

  constructor(readonly roundTrip: number) {}

  /** A datagram cannot be split, so it `mayOverdraw` any credit that is left. */
  arrived(cost: number, mayOverdraw: boolean): void {
    this.#spend(cost, mayOverdraw);
    this.#queued += cost;
  }

  /** The other end is idle, and gives up credit. */
  refunded(amount: number): void {
    this.#spend(amount, false);
    this.#size = INITIAL_CREDIT;
    this.#settle();
  }

  /** The reader took something. The result is the credit to send, if it is worth a frame. */
  taken(cost: number): number {
    this.#queued -= cost;
    this.#taken += cost;
    if (!this.#ended && (this.#lapBytes += cost) >= this.#size) this.#resize();
    const due = this.#size - this.#promised - this.#queued;
    const credit = !this.#ended && due >= this.#size / 4 ? due : 0;
    this.#promised += credit;
    this.#settle();
    return credit;
  }

  /**
   * The credit to send at a tick. A slow reader can take minutes to earn the usual amount, and the
   * other end would take it for stalled, so one that has moved at all gets a byte.
   */
  signOfLife(): number {
    if (this.#ended || this.#promised > 0) return 0;
    const delivered = this.#taken - this.backlog();
    if (delivered === this.#deliveredAtTick) return 0;
    this.#deliveredAtTick = delivered;
    return this.#promised = 1;
  }

  /** No more will arrive. */
  end(): void {
    this.#ended = true;
    this.#size = this.#promised = 0;
    this.#settle();
  }

  /** What is queued will never be read. */
  release(): void {
    this.#queued = 0;
    this.end();
  }

  #spend(amount: number, mayOverdraw: boolean): void {
    if (this.#promised < (mayOverdraw ? 1 : amount)) {
      throw new ProtocolError("it used more credit than it had");
    }
    this.#promised -= amount;
  }

  #resize(): void {
    const now = performance.now();
    const [lap, quickLap] = [now - this.#lapStart, 2 * this.roundTrip + SLACK_MS];
    [this.#lapBytes, this.#lapStart] = [0, now];
    const [size, backlog] = [this.#size, this.backlog()];
    if (lap > 4 * quickLap || backlog > size) this.#size = Math.max(size >> 1, INITIAL_CREDIT);
    else if (lap < quickLap) {
      const spare = Math.max(Math.floor((SHARED_BYTES - shared) * LARGEST_SHARE), 0);
      this.#size += Math.min(size, MAX_WINDOW - size, spare);
    }
  }

  #settle(): void {
    const borrowed = Math.max(this.#size, this.#promised + this.#queued, INITIAL_CREDIT) -
      INITIAL_CREDIT;
    shared += borrowed - this.#borrowed;
    this.#borrowed = borrowed;
  }
}
