// Turns what one connection carries into entries. It only watches, so it never holds up a byte.
import { after } from "../../base/time.ts";
import type { Ending, Watcher } from "../../engine/connections/connections.ts";
import { Decoder, GUESS_MS } from "../../protocols/decoder.ts";
import { Content, type Direction, Exchange, type Span } from "../../protocols/exchange.ts";
import type { MessageHead } from "../../protocols/http/head.ts";
import type { Entry } from "./entry.ts";
import { TITLE_BYTES } from "./limits.ts";

/** Requests that await their replies. A decoder allows more, and so does a request that gets none. */
const MAX_OPEN = 10_000;

/** Where a follower's entries go. */
export interface Journal {
  readonly keepBytes: number;
  begin(exchange: Exchange, side?: Direction, parent?: Entry): Entry;
  /** Called once for each. */
  report(entry: Entry): void;
}

const CLIENT_LEFT = {
  outcome: "client left",
  note: "The client closed the connection before a reply came.",
};

export class Follower implements Watcher {
  readonly #decoder: Decoder;
  /** Oldest first. */
  readonly #requests = new Map<Exchange, Entry>();
  readonly #messages: Partial<Record<Direction, Entry>> = {};
  /** The request that opened a WebSocket. */
  #upgrade?: Entry;
  #cancelGuess?: () => void;
  #clientHasEnded = false;
  latest?: Entry;

  /** `hasGateway` if netrex itself may answer a request. */
  constructor(readonly journal: Journal, isDatagram: boolean, readonly hasGateway = false) {
    this.#decoder = new Decoder({ datagrams: isDatagram, keepBytes: journal.keepBytes });
  }

  see(direction: Direction, chunk?: Uint8Array): void {
    const decoder = this.#decoder;
    if (!chunk) this.#clientHasEnded ||= direction === "up";
    this.#take(direction, chunk ? decoder.read(direction, chunk) : decoder.end(direction));
    if (!decoder.isGuessing(direction)) return;
    this.#cancelGuess?.();
    this.#cancelGuess = after(
      GUESS_MS,
      () => this.#take(direction, decoder.stopGuessing(direction)),
    );
  }

  rewrote(head: MessageHead): void {
    const entry = this.#requests.values()
      .find(({ rewritten, exchange }) => !rewritten && exchange.reply.size === 0);
    if (!entry) return;
    entry.rewritten = head;
    entry.changed();
  }

  missedTarget(why: string): void {
    const entry = this.#requests.values().find(({ exchange }) => exchange.reply.size === 0);
    if (entry) entry.ending = { problem: why };
  }

  end({ why, by, failed }: Ending): void {
    this.#cancelGuess?.();
    // A reply that ends with the connection is whole only if the target chose to end it.
    const isClean = by === "target" && !failed;
    if (isClean) this.see("down");
    for (const entry of this.#requests.values()) {
      const isAnswering = entry.exchange.reply.size > 0;
      entry.ending ??= by === "client"
        ? isAnswering ? { note: "The client closed the connection during the reply." } : CLIENT_LEFT
        : isAnswering
        ? { problem: `the reply was cut short: ${why}` }
        : { outcome: "no reply", problem: isClean ? "closed with no reply" : why };
      this.#finish(entry);
    }
    for (const side of ["up", "down"] as const) {
      const entry = this.#messages[side];
      if (entry && failed && by !== "client") entry.ending = { problem: why };
      this.#endMessage(side);
    }
    if (this.#upgrade) this.#upgrade.isOpen = false;
    this.#upgrade?.changed();
  }

  #take(direction: Direction, spans: readonly Span[]): void {
    for (const span of spans) {
      const { exchange } = span;
      if (!exchange) this.#takeUnknown(direction, span.bytes);
      else if (exchange.protocol === "other" || exchange.protocol === "WebSocket") {
        this.#takeMessage(direction, exchange, span.last);
      } else this.#takeExchange(direction, exchange, span);
    }
  }

  #takeExchange(direction: Direction, exchange: Exchange, { first, last }: Span): void {
    let entry = this.#requests.get(exchange);
    if (!entry && first && (direction === "up" || exchange.kind === "push")) {
      if (this.#requests.size === MAX_OPEN) this.#abandon(this.#requests.values().next().value!);
      this.#requests.set(exchange, entry = this.#begin(exchange));
    }
    // A server may answer before the whole request has come.
    entry ??= this.latest?.exchange === exchange ? this.latest : undefined;
    if (!entry?.isKept) { for (const { content } of entry?.parts ?? []) content?.forget(); }
    if (!entry) return;
    if (direction === "up" || !last) return entry.changed();
    if (this.hasGateway) entry.ending ??= this.#ownAnswer(entry);
    if (exchange.status === "101") this.#upgrade = entry;
    this.#finish(entry);
  }

  #ownAnswer({ rewritten, exchange }: Entry): Entry["ending"] {
    if (!rewritten) return { note: "netrex answered this itself. The target never got it." };
    // A server gives up on a request whose client has left, and the gateway then has no answer.
    return this.#clientHasEnded && exchange.status === "502" ? CLIENT_LEFT : undefined;
  }

  #takeMessage(side: Direction, exchange: Exchange, isLast: boolean): void {
    if (this.#messages[side]?.exchange !== exchange) {
      this.#endMessage(side);
      // A turn ends when the other side speaks.
      if (exchange.protocol === "other") this.#endMessage(side === "up" ? "down" : "up");
      this.#messages[side] = this.#begin(exchange, side, exchange.parent && this.#upgrade);
    }
    const { isKept, parts: [{ content }] } = this.#messages[side]!;
    if (content && !isKept) content.limit = Math.min(content.limit, TITLE_BYTES);
    this.#messages[side]!.changed();
    if (isLast) this.#endMessage(side);
  }

  /** What cannot be followed is shown by turns. Otherwise these are pings and the like. */
  #takeUnknown(side: Direction, bytes: Uint8Array): void {
    const { problem } = this.#decoder;
    if (!problem) return;
    for (const entry of this.#requests.values()) this.#abandon(entry);
    const open = this.#messages[side];
    const exchange = open?.ending ? open.exchange : new Exchange("other", "request", "");
    const message = side === "up" ? exchange.request : exchange.reply;
    (message.content ??= new Content(this.journal.keepBytes)).add(bytes);
    message.size += bytes.length;
    this.#takeMessage(side, exchange, false);
    this.#messages[side]!.ending = { note: `netrex cannot read this connection: ${problem}.` };
  }

  #abandon(entry: Entry): void {
    entry.ending = { outcome: "not followed", note: "netrex could not follow this to its end." };
    this.#finish(entry);
  }

  #begin(exchange: Exchange, side?: Direction, parent?: Entry): Entry {
    return this.latest = this.journal.begin(exchange, side, parent);
  }

  #endMessage(side: Direction): void {
    const entry = this.#messages[side];
    this.#messages[side] = undefined;
    if (entry) this.#finish(entry);
  }

  #finish(entry: Entry): void {
    this.#requests.delete(entry.exchange);
    if (!entry.side && entry.exchange.kind !== "push") {
      entry.milliseconds = Math.round((performance.now() - entry.startedAt) * 10) / 10;
    }
    entry.isOpen = entry === this.#upgrade;
    entry.changed();
    this.journal.report(entry);
  }
}
