// One direction of an HTTP/1 connection as a series of parts. The runtime's own parser is private
// to node:http, hides where in the bytes a message ends, and refuses what devices really send.
import { Failure } from "../../base/errors.ts";
import { bodyLengthOf, BodyParser } from "./body.ts";
import { type Header, HeadParser, type MessageHead, type MessageKind } from "./head.ts";
import { badMessage } from "./lines.ts";

export { type MessageHead, valuesOf } from "./head.ts";

/** A message is a head, any number of bodies and an end. An interim response is a message too. */
export type Part =
  | { readonly kind: "head"; readonly head: MessageHead }
  /** Without the framing of chunks. */
  | { readonly kind: "body"; readonly bytes: Uint8Array }
  | { readonly kind: "end"; readonly trailers: readonly Header[] }
  /** All that follows a message with `upgrade`. */
  | { readonly kind: "raw"; readonly bytes: Uint8Array }
  /** Nothing follows it. Its code is EMSGSIZE for a head that is too large, or else EPROTO. */
  | { readonly kind: "error"; readonly failure: Failure };

/** For passing messages on: requests must be exact, and responses are repaired. */
export class MessageParser {
  readonly #heads: HeadParser;
  #body?: BodyParser;
  #parts: Part[] = [];
  #state: "http" | "raw" | "over" = "http";
  #upgrade = false;

  /** `methodAnswered` is asked once for each final response: one to HEAD has no body. */
  constructor(kind: MessageKind, readonly methodAnswered?: () => string | undefined) {
    this.#heads = new HeadParser(kind, kind === "request" ? "strict" : "repair");
  }

  /** Whether a message has begun and not ended. */
  get isMidMessage(): boolean {
    return this.#body !== undefined || this.#heads.isMidHead;
  }

  /** The parts that these bytes complete. They are only borrowed: each part has a copy. */
  parse(bytes: Uint8Array): Part[] {
    let at = 0;
    try {
      while (this.#state === "http" && at < bytes.length) {
        at = this.#body ? this.#body.read(bytes, at, this.#onData) : this.#readHead(bytes, at);
        if (this.#body?.isDone) this.#endMessage();
      }
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#fail(error);
    }
    if (this.#state === "raw" && at < bytes.length) {
      this.#parts.push({ kind: "raw", bytes: new Uint8Array(bytes.subarray(at)) });
    }
    return this.#parts.splice(0);
  }

  /** The stream has ended, which completes a response that has no length. */
  finish(): Part[] {
    if (this.#state === "http" && this.#body?.length === Infinity) this.#endMessage();
    if (this.#state === "http" && this.isMidMessage) this.#fail(badMessage("it ended half-way"));
    this.#state = "over";
    return this.#parts.splice(0);
  }

  #readHead(bytes: Uint8Array, at: number): number {
    at = this.#heads.read(bytes, at);
    const { head, kind, tolerance } = this.#heads;
    if (!head) return at;
    const method = head.status >= 200 ? this.methodAnswered?.() : undefined;
    const length = bodyLengthOf(head, tolerance, method);
    this.#body = new BodyParser(length, kind, tolerance);
    this.#upgrade = head.upgrade;
    const isLast = length === Infinity;
    this.#parts.push({ kind: "head", head: isLast ? { ...head, keepAlive: false } : head });
    return at;
  }

  readonly #onData = (data: Uint8Array): void => {
    this.#parts.push({ kind: "body", bytes: new Uint8Array(data) });
  };

  #endMessage(): void {
    this.#parts.push({ kind: "end", trailers: this.#body!.trailers });
    this.#body = undefined;
    if (this.#upgrade) this.#state = "raw";
  }

  #fail(failure: Failure): void {
    this.#state = "over";
    this.#parts.push({ kind: "error", failure });
  }
}
