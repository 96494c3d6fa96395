import type { Direction, Exchange, Span } from "./exchange.ts";

const NOTHING = new Uint8Array(0);

/** One direction of a connection. Bytes are read by moving `at`, and stay held until `emit`. */
export class Cursor {
  /** What was held, and then the latest chunk. */
  bytes: Uint8Array = NOTHING;
  /** Where the bytes that are not yet in a span begin. */
  start = 0;
  /** Where the unread bytes begin. */
  at = 0;
  #spans: Span[] = [];
  /** Begins with `bytes` while some are held. It is only added to, since spans may refer to it. */
  #store?: Uint8Array;

  constructor(readonly direction: Direction) {}

  /** How many bytes are unread. */
  get left(): number {
    return this.bytes.length - this.at;
  }

  /** How many bytes are read, and not yet in a span. */
  get held(): number {
    return this.at - this.start;
  }

  /** Reads up to `count` bytes, and tells how many. */
  skip(count: number): number {
    count = Math.min(count, this.left);
    this.at += count;
    return count;
  }

  /** Makes a span of all that is read. */
  emit(exchange?: Exchange, last = false, addsToTitle = false): void {
    const { start, at, direction } = this;
    if (at === start && !(exchange && last)) return;
    const isWhole = start === 0 && at === this.bytes.length;
    const bytes = isWhole ? this.bytes : this.bytes.subarray(start, at);
    const message = direction === "up" ? exchange?.request : exchange?.reply;
    const first = message?.size === 0;
    if (message) {
      message.size += at - start;
      message.isComplete = last;
    }
    const titled = (first || addsToTitle) && direction === "up" && exchange!.kind === "request";
    this.#spans.push({ bytes, exchange, first, last: last && message !== undefined, titled });
    this.start = at;
  }

  /** Borrows the chunk until `take`. */
  add(chunk: Uint8Array): void {
    const { length } = this.bytes;
    if (!this.#store) return void (this.bytes = chunk);
    if (length + chunk.length > this.#store.length) {
      this.#store = new Uint8Array(2 * length + chunk.length);
      this.#store.set(this.bytes);
    }
    this.#store.set(chunk, length);
    this.bytes = this.#store.subarray(0, length + chunk.length);
  }

  /** Gives the spans so far, and holds a copy of the rest. */
  take(): Span[] {
    if (this.start === this.bytes.length) {
      this.bytes = NOTHING;
      this.#store = undefined;
    } else if (this.start > 0 || !this.#store) {
      this.bytes = this.#store = new Uint8Array(this.bytes.subarray(this.start));
    }
    this.at -= this.start;
    this.start = 0;
    const spans = this.#spans;
    this.#spans = [];
    return spans;
  }
}
