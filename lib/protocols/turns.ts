// Any other protocol: a request is all that the client sends before the server speaks, or one datagram.
import { Exchange } from "./exchange.ts";
import type { Cursor } from "./cursor.ts";
import { type Context, newContent, type Protocol } from "./protocol.ts";
import { utf8 } from "./text.ts";

const MAX_TITLE_BYTES = 4096;

export class Turns implements Protocol {
  readonly name = "other";
  #exchange?: Exchange;

  constructor(readonly context: Context, readonly areDatagrams = false) {}

  /** Whether the client's next bytes begin a request. */
  get isClientsTurn(): boolean {
    return this.areDatagrams || !this.#exchange || this.#exchange.reply.size > 0;
  }

  up(cursor: Cursor): boolean {
    if (this.isClientsTurn) this.#begin("request");
    const exchange = this.#exchange!;
    const { request } = exchange;
    const count = Math.min(cursor.left, MAX_TITLE_BYTES - request.size);
    if (count > 0) exchange.text += utf8(cursor.bytes, cursor.at, cursor.at + count);
    (request.content ??= newContent(this.context))?.add(cursor.bytes.subarray(cursor.at));
    cursor.skip(Infinity);
    cursor.emit(exchange, this.areDatagrams, count > 0);
    return true;
  }

  down(cursor: Cursor): boolean {
    if (!this.#exchange || this.#exchange.reply.isComplete) {
      this.#begin("push", utf8(cursor.bytes.subarray(cursor.at, cursor.at + MAX_TITLE_BYTES)));
    }
    const { request, reply } = this.#exchange!;
    request.isComplete = true;
    (reply.content ??= newContent(this.context))?.add(cursor.bytes.subarray(cursor.at));
    cursor.skip(Infinity);
    cursor.emit(this.#exchange, this.areDatagrams);
    return true;
  }

  #begin(kind: "request" | "push", text = ""): void {
    if (this.#exchange?.reply.size) this.#exchange.reply.isComplete = true;
    this.#exchange = new Exchange("other", kind, text);
  }
}
