// What the decoder of one protocol works with, and what it must provide.
import { Failure } from "../base/errors.ts";
import type { Cursor } from "./cursor.ts";
import { Content, type Exchange, type ProtocolName } from "./exchange.ts";

/** A request is held back for its title until this much of it has come. */
export const MAX_HELD_BYTES = 64 << 10;
/** What one connection's unanswered requests, or its prepared statements, may take. */
export const MAX_STATE_BYTES = 32 << 20;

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
  up(cursor: Cursor): boolean;
  down(cursor: Cursor): boolean;
  /** That direction has ended. */
  end?(cursor: Cursor): void;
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
