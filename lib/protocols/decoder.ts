// Turns one connection into requests and their replies, whatever its protocol. Import it lazily.
import { Failure } from "../base/errors.ts";
import type { Direction, Exchange, ProtocolName, Span } from "./exchange.ts";
import { Cursor } from "./cursor.ts";
import { type Context, ENCRYPTED, type Protocol } from "./protocol.ts";
import { recognise } from "./table.ts";
import { Turns } from "./turns.ts";

/** How long to let `isGuessing` last. The peer may be waiting for an answer to what is held. */
export const GUESS_MS = 200;

const CLEAR_TEXT = "; for the clear text, give the forward a tls:// target, and have the client " +
  "connect without TLS (for a database, turn TLS off in the client, as with sslmode=disable)";

export interface DecoderSettings {
  /** Each chunk is a message of its own, as a datagram is. */
  readonly datagrams?: boolean;
  /** How much of each message's content to keep. Without it, none is kept, and no SQL parameter. */
  readonly keepBytes?: number;
  /** Called at most once, when the rest of the connection cannot be followed. */
  warn?(message: string): void;
}

export class Decoder {
  readonly #cursors = { up: new Cursor("up"), down: new Cursor("down") };
  readonly #context: Context;
  #protocol?: Protocol;
  #problem?: string;

  constructor(readonly settings: DecoderSettings = {}) {
    this.#context = {
      keepBytes: settings.keepBytes ?? 0,
      switchTo: (protocol) => void (this.#protocol = protocol),
    };
    if (settings.datagrams) this.#protocol = new Turns(this.#context, true);
  }

  /** Nothing before it is recognised, or once it cannot be followed. */
  get protocol(): ProtocolName | undefined {
    return this.#protocol?.name;
  }

  /** Why the rest cannot be followed, if so. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Whether first bytes are held that could begin a known protocol. See `stopGuessing`. */
  isGuessing(direction: Direction): boolean {
    const isKnown = this.#protocol && !(this.#protocol instanceof Turns);
    return !isKnown && this.#cursors[direction].left > 0;
  }

  /**
   * Borrows a chunk, which must outlive its spans. The start of a request is held back until its
   * title is known, and so is any part of a header. A later call gives those bytes.
   */
  read(direction: Direction, chunk: Uint8Array): Span[] {
    const cursor = this.#cursors[direction];
    if (chunk.length === 0 && this.settings.datagrams) {
      return [{ bytes: chunk, first: false, last: false, titled: false }];
    }
    cursor.add(chunk);
    return this.#decode(cursor);
  }

  /** Call it when `isGuessing` has lasted `GUESS_MS`. It takes what is held for a turn. */
  stopGuessing(direction: Direction): Span[] {
    if (!this.isGuessing(direction)) return [];
    if (!this.#problem) this.#protocol ??= new Turns(this.#context);
    return this.#decode(this.#cursors[direction]);
  }

  /** Gives all that is held. Call it when a direction ends, and before dropping the decoder. */
  end(direction: Direction): Span[] {
    const spans = this.stopGuessing(direction);
    const cursor = this.#cursors[direction];
    this.#protocol?.end?.(cursor);
    cursor.skip(Infinity);
    cursor.emit();
    return [...spans, ...cursor.take()];
  }

  /**
   * The server will get none of this request, so no reply is awaited. Its spans still come, up to
   * the `last`. Gives the exchange whose reply must end before an answer to this one may be sent.
   */
  answered(exchange: Exchange): Exchange | undefined {
    return this.#protocol?.answered?.(exchange);
  }

  #decode(cursor: Cursor): Span[] {
    try {
      while (!this.#problem && cursor.left > 0 && this.#step(cursor));
    } catch (error) {
      this.#giveUp(error);
    }
    if (this.#problem) {
      cursor.skip(Infinity);
      cursor.emit();
    }
    return cursor.take();
  }

  #step(cursor: Cursor): boolean {
    const protocol = this.#protocol;
    // A decoder may join a connection in the middle of a reply, so each new turn is a new chance.
    const isChance = protocol instanceof Turns && !protocol.areDatagrams &&
      cursor.direction === "up" && protocol.isClientsTurn;
    if (!protocol || isChance) {
      const found = recognise(cursor.direction, cursor.bytes.subarray(cursor.at), this.#context);
      if (typeof found === "object") this.#protocol = found;
      else if (found === "maybe" && !protocol) return false;
      this.#protocol ??= new Turns(this.#context);
    }
    return cursor.direction === "up" ? this.#protocol!.up(cursor) : this.#protocol!.down(cursor);
  }

  /** Even a fault in a decoder must not cost the connection a byte. */
  #giveUp(error: unknown): void {
    const isForeseen = error instanceof Failure;
    this.#problem = isForeseen ? error.message : `bad ${this.protocol} message`;
    this.#protocol = undefined;
    const advice = isForeseen && error.code === ENCRYPTED ? CLEAR_TEXT : "";
    this.settings.warn?.(
      `cannot follow a connection's requests, so they pass untouched: ${this.#problem}${advice}`,
    );
  }
}
