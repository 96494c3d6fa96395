// HTTP/1 as requests and replies.
import { Failure } from "../../base/errors.ts";
import { Exchange } from "../exchange.ts";
import type { Cursor } from "../cursor.ts";
import {
  type Context,
  MAX_HELD_BYTES,
  newContent,
  Pending,
  type Protocol,
  type Verdict,
} from "../protocol.ts";
import { latin1, latin1Bytes, utf8 } from "../text.ts";
import { bodyLengthOf, BodyParser } from "./body.ts";
import { HeadParser, itemsOf, type MessageHead } from "./head.ts";
import { WebSocketProtocol } from "./websocket.ts";

const SNIFFED_BYTES = 2048;
const REQUEST_LINE = /^[A-Z][A-Z_-]{2,31} [!-~\x80-\xff]+ HTTP\/1\.[01]\r?\n/;
const PART_OF_ONE =
  /^[A-Z][A-Z_-]{0,31}( [!-~\x80-\xff]*( (H|HT|HTT|HTTP(\/(1(\.([01]\r?)?)?)?)?)?)?)?$/;

export function opensHttp(bytes: Uint8Array): Verdict {
  if (bytes[0] < 0x41 || bytes[0] > 0x5a) return "no";
  const sniffed = bytes.subarray(0, SNIFFED_BYTES);
  const text = latin1(sniffed, 0, sniffed.indexOf(0x0a) + 1 || sniffed.length);
  if (REQUEST_LINE.test(text)) return "yes";
  if (!PART_OF_ONE.test(text)) return "no";
  return text.length < SNIFFED_BYTES ? "maybe" : / (\/|http)/.test(text) ? "yes" : "no";
}

function titleOf({ method, target }: MessageHead): string {
  return `${method} ${/[^ -~]/.test(target) ? utf8(latin1Bytes(target)) : target}`;
}

/** A message whose head has been read. */
interface Open {
  readonly exchange: Exchange;
  readonly body: BodyParser;
}

export class HttpProtocol implements Protocol {
  readonly name = "HTTP";
  readonly #requests: HeadParser;
  readonly #responses: HeadParser;
  readonly #pending = new Pending<Open>();
  #request?: Open;
  #reply?: Open;

  constructor(readonly context: Context) {
    const onlyFraming = context.keepBytes === 0;
    this.#requests = new HeadParser("request", "loose", MAX_HELD_BYTES, onlyFraming);
    this.#responses = new HeadParser("response", "loose", MAX_HELD_BYTES, onlyFraming);
  }

  up(cursor: Cursor): boolean {
    if (!this.#request) {
      cursor.at = this.#requests.read(cursor.bytes, cursor.at);
      const { head } = this.#requests;
      if (!head) return false;
      const body = new BodyParser(bodyLengthOf(head, "loose"), "request", "loose");
      const exchange = new Exchange("HTTP", "request", titleOf(head));
      exchange.request.head = head;
      exchange.request.content = newContent(this.context);
      this.#pending.push(this.#request = { exchange, body }, cursor.held);
    }
    const { exchange, body } = this.#request;
    cursor.at = body.read(cursor.bytes, cursor.at, exchange.request.content?.add);
    cursor.emit(exchange, body.isDone);
    if (body.isDone) this.#request = undefined;
    return true;
  }

  down(cursor: Cursor): boolean {
    if (!this.#reply) {
      cursor.at = this.#responses.read(cursor.bytes, cursor.at);
      const { head } = this.#responses;
      if (!head) return false;
      // A client that waits for 100 Continue must get it, whatever is to befall the reply.
      if (head.status < 200 && head.status !== 101) return cursor.emit(), true;
      this.#reply = this.#beginReply(head);
    }
    const { exchange, body } = this.#reply;
    cursor.at = body.read(cursor.bytes, cursor.at, exchange.reply.content?.add);
    cursor.emit(exchange, body.isDone);
    if (body.isDone) this.#endReply(exchange);
    return true;
  }

  end(cursor: Cursor): void {
    if (cursor.direction === "down" && this.#reply?.body.length === Infinity) {
      cursor.emit(this.#reply.exchange, true);
      this.#reply = undefined;
    }
  }

  answered(exchange: Exchange): Exchange | undefined {
    return this.#pending.remove(exchange) ?? this.#reply?.exchange;
  }

  #beginReply(head: MessageHead): Open {
    // A server may say 408 to a connection that has asked nothing.
    const exchange = this.#pending.shift()?.exchange ??
      new Exchange("HTTP", "push", `${head.status} ${head.reason}`);
    exchange.status = String(head.status);
    exchange.reply.head = head;
    exchange.reply.content = newContent(this.context);
    const length = bodyLengthOf(head, "loose", exchange.request.head?.method);
    return { exchange, body: new BodyParser(length, "response", "loose") };
  }

  #endReply(exchange: Exchange): void {
    this.#reply = undefined;
    const head = exchange.reply.head!;
    const isTunnel = exchange.request.head?.method === "CONNECT" && head.status < 300;
    if (head.status !== 101 && !isTunnel) return;
    if (this.#request || this.#requests.isMidHead) {
      throw new Failure("the client sent more before its upgrade was granted");
    }
    const protocols = itemsOf(head, "upgrade");
    if (protocols.includes("h2c")) throw new Failure("it is HTTP/2");
    const isWebSocket = protocols.includes("websocket");
    this.context.switchTo(isWebSocket ? new WebSocketProtocol(this.context, exchange) : undefined);
  }
}
