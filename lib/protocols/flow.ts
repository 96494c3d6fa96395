// What the decoder of one protocol works with, and what it must provide.
import { Failure } from "../base/errors.ts";
import {
  Content,
  type Direction,
  type Exchange,
  type ProtocolName,
  type Span,
} from "./exchange.ts";

/** A request is held back for its title until this much of it has come. */
export const MAX_HELD_BYTES = 64 << 10;
/** What one connection's unanswered requests, or its prepared statements, may take. */
export const MAX_STATE_BYTES = 32 << 20;

const NOTHING = new Uint8Array(0);

/** One direction of a connection. Bytes are read by moving `at`, and stay held until `emit`. */
export class Flow {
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

/** The connection, as the decoder of one protocol sees it. */
export interface Context {
  readonly keepBytes: number;
  /** Hands the rest of both directions to another protocol, or with none, to recognition. */
  switchTo(protocol?: Protocol): void;
}

/** Somewhere to keep content, if any is wanted. */
export function newContent({ keepBytes }: Context): Content | undefined {
  return keepBytes > 0 ? new Content(keepBytes) : undefined;
}

/** The decoder of one protocol, for one connection. It throws a `Failure` at what it cannot follow. */
export interface Protocol {
  readonly name: ProtocolName;
  /** Each is called while bytes are unread. It reads some of them, or returns false to wait. */
  up(flow: Flow): boolean;
  down(flow: Flow): boolean;
  /** That direction has ended. */
  end?(flow: Flow): void;
  /** As `Decoder.answered`. */
  answered?(exchange: Exchange): Exchange | undefined;
}

/** Whether some first bytes are a protocol's. With `maybe`, more are needed to tell. */
export type Verdict = "yes" | "no" | "maybe";

/** The code of the failure for a connection that has turned to TLS. */
export const ENCRYPTED = "EENCRYPTED";

export const encrypted = () => new Failure("it is encrypted with TLS", ENCRYPTED);

/** What awaits a reply, oldest first. */
export class Pending<Entry extends { readonly exchange?: Exchange }> {
  #entries: (Entry | undefined)[] = [];
  #weights: number[] = [];
  #first = 0;
  #weight = 0;

  /** The oldest, or one after it. */
  peek(index = 0): Entry | undefined {
    return this.#entries[this.#first + index];
  }

  /** `size` is about how many bytes the entry keeps. */
  push(entry: Entry, size = 0): void {
    // The request before this one is whole by now, so what is kept of it can be counted.
    const kept = this.#entries.at(-1)?.exchange?.request.content?.kept ?? 0;
    const weight = 256 + size + kept;
    if ((this.#weight += weight) > MAX_STATE_BYTES) {
      throw new Failure("too many requests await their replies");
    }
    this.#entries.push(entry);
    this.#weights.push(weight);
  }

  shift(): Entry | undefined {
    const entry = this.peek();
    if (!entry) return undefined;
    this.#weight -= this.#weights[this.#first];
    this.#entries[this.#first++] = undefined;
    if (this.#first >= 64 && this.#first * 2 >= this.#entries.length) {
      this.#entries.splice(0, this.#first);
      this.#weights.splice(0, this.#first);
      this.#first = 0;
    }
    return entry;
  }

  /** Removes an exchange's entries, and gives the exchange that stood before them. */
  remove(exchange: Exchange): Exchange | undefined {
    let at = this.#entries.findLastIndex((entry) => entry?.exchange === exchange);
    for (; this.#entries[at]?.exchange === exchange; at--) {
      this.#entries.splice(at, 1);
      this.#weight -= this.#weights.splice(at, 1)[0];
    }
    while (at >= this.#first && !this.#entries[at]!.exchange) at--;
    return this.#entries[at]?.exchange;
  }
}
