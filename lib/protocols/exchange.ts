// What decoders make of a connection: exchanges, and the spans of bytes that belong to each.
import { concat } from "../base/bytes.ts";
import type { MessageHead } from "./http/head.ts";
import { oneLine } from "./text.ts";

/** `up` is from the client. */
export type Direction = "up" | "down";

/** `other` is any stream that is taken by turns, and any datagram. */
export type ProtocolName = "HTTP" | "WebSocket" | "PostgreSQL" | "MySQL" | "Redis" | "other";

/**
 * - `request`: what the client asks of the server. Only these are for faults to strike.
 * - `setup`: a login, or a statement that is only prepared.
 * - `push`: what the server sends unasked. It has a reply and no request.
 */
export type ExchangeKind = "request" | "setup" | "push";

/** The start of some content, up to a limit. */
export class Content {
  /** Of the whole, kept or not. */
  size = 0;
  kept = 0;
  #pieces: Uint8Array[] = [];

  constructor(public limit: number) {}

  get isCut(): boolean {
    return this.size > this.kept;
  }

  /** Borrows the data. */
  readonly add = (data: Uint8Array): void => {
    this.size += data.length;
    const count = Math.min(data.length, this.limit - this.kept);
    if (count <= 0) return;
    this.kept += count;
    // Each piece has a cost of its own, so many small ones are joined.
    if (this.#pieces.push(new Uint8Array(data.subarray(0, count))) > 64 + (this.kept >> 8)) {
      this.bytes();
    }
  };

  /** Lets go of what it has kept, and keeps no more. */
  forget(): void {
    [this.limit, this.kept, this.#pieces] = [0, 0, []];
  }

  bytes(): Uint8Array {
    if (this.#pieces.length !== 1) this.#pieces = [concat(this.#pieces)];
    return this.#pieces[0];
  }
}

/** A request or a reply. */
export class Message {
  /** Bytes on the wire so far. */
  size = 0;
  isComplete = false;
  /** HTTP: the head, which in a reply is the final one. It has all its headers only with `keepBytes`. */
  head?: MessageHead;
  /** WebSocket: the kind of message. */
  type?: "text" | "binary" | "close";
  /**
   * Only from a decoder with `keepBytes`: an HTTP body without its chunks, a WebSocket message
   * unmasked and inflated, Redis's own bytes for `parseResp`, or all of a turn. SQL has none.
   */
  content?: Content;
}

/** A request and its reply. The decoder fills it in as they pass. Nothing in it is masked. */
export class Exchange {
  readonly request = new Message();
  readonly reply = new Message();
  /** As in `200`, `INSERT 0 1`, `OK` or an error's code. */
  status?: string;
  /** What a database or Redis refused it with. */
  error?: string;
  /** SQL: the rows that were returned or changed. */
  rows?: number;
  /** SQL, with `keepBytes`: a prepared statement's values. Binary ones of unknown type are hex. */
  parameters?: (string | null)[];
  /** WebSocket: the HTTP request that opened it. */
  parent?: Exchange;
  #text: string;
  #title?: string;

  constructor(readonly protocol: ProtocolName, readonly kind: ExchangeKind, text: string) {
    this.#text = text;
  }

  /** What the title is made from, such as SQL with its line breaks. */
  get text(): string {
    return this.#text;
  }

  set text(text: string) {
    this.#text = text;
    this.#title = undefined;
  }

  /** One line, with no control characters. It may hold secrets. */
  get title(): string {
    return this.#title ??= oneLine(this.#text);
  }
}

/** A direction's spans, in order, are exactly the bytes that went in. */
export interface Span {
  /** The chunk itself, a view of it, or a copy of what was held. Empty only to tell of `last`. */
  readonly bytes: Uint8Array;
  /** None for what is part of no request or reply, and for all that cannot be followed. */
  readonly exchange?: Exchange;
  /** Whether it begins, and whether it ends, the request or the reply. A turn has no `last`. */
  readonly first: boolean;
  readonly last: boolean;
  /** Test the title now: this begins a `request`, or adds to the title of a turn. */
  readonly titled: boolean;
}
