// Redis as requests and replies. Replies come in order, among what the server sends unasked.
import { Failure } from "../../base/errors.ts";
import { Exchange, type Message } from "../exchange.ts";
import type { Cursor } from "../cursor.ts";
import { type Context, newContent, Pending, type Protocol, type Verdict } from "../protocol.ts";
import { latin1, utf8 } from "../text.ts";
import { countIn, inlineWords, lineEnd, RespScanner } from "./resp.ts";

/** The words in this much of a command make its title. */
const MAX_TITLE_BYTES = 4096;
const [ARRAY, BULK, PUSH] = [..."*$>"].map((type) => type.charCodeAt(0));
const SUBSCRIPTION = /^[PS]?(UN)?SUBSCRIBE$/;

export function opensRedis(bytes: Uint8Array): Verdict {
  if (bytes[0] !== ARRAY) return "no";
  const text = latin1(bytes.subarray(0, 16));
  if (/^\*\d{1,10}\r\n\$/.test(text)) return "yes";
  return /^\*(\d{1,10}(\r\n?)?)?$/.test(text) ? "maybe" : "no";
}

interface Words {
  readonly words: string[];
  /** Of the whole array. */
  readonly count: number;
}

/** The strings that an array begins with, or nothing until they are there. */
function wordsAt(bytes: Uint8Array, start: number, most = Infinity): Words | undefined {
  const stop = start + MAX_TITLE_BYTES;
  let at = lineEnd(bytes, start);
  if (at === 0) return undefined;
  const [words, count] = [[] as string[], countIn(bytes, start, at)];
  while (words.length < Math.min(count, most)) {
    if (at >= stop) return { words: [...words, "…"], count };
    if (at >= bytes.length) return undefined;
    if (bytes[at] !== BULK) break;
    const text = lineEnd(bytes, at);
    if (text === 0) return undefined;
    const length = countIn(bytes, at, text);
    if (length < 0) break;
    const end = Math.min(text + length, Math.max(stop, text));
    if (end > bytes.length) return undefined;
    if (end < text + length) return { words: [...words, `${utf8(bytes, text, end)}…`], count };
    words.push(utf8(bytes, text, end));
    at = end + 2;
  }
  return { words, count };
}

function titleOf(words: readonly string[]): string {
  return words.map((word) => /^[^\s"]+$/.test(word) ? word : JSON.stringify(word)).join(" ");
}

interface Awaited {
  readonly exchange: Exchange;
  readonly name: string;
  /** The server confirms each channel of a subscription by itself. */
  replies: number;
}

export class RedisProtocol implements Protocol {
  readonly name = "Redis";
  readonly #commands = new RespScanner();
  readonly #values = new RespScanner();
  readonly #pending = new Pending<Awaited>();
  #request?: Exchange;
  #reply?: { exchange: Exchange; last: boolean };
  /** As `CLIENT REPLY` has set it. */
  #replyMode = "ON";
  /** In RESP2, only this tells a published message from a reply. */
  #isSubscribed = false;
  #isMonitoring = false;

  constructor(readonly context: Context) {}

  up(cursor: Cursor): boolean {
    const { bytes, at } = cursor;
    if (!this.#request && bytes[at] !== ARRAY) return this.#inline(cursor);
    if (!this.#request) {
      const command = wordsAt(bytes, at);
      if (!command) return false;
      this.#request = this.#begin(command);
      // The server ignores an empty array.
      if (!this.#request) return this.#scan(cursor, this.#commands), cursor.emit(), true;
    }
    const exchange = this.#request;
    const isOver = this.#scan(cursor, this.#commands, exchange.request);
    cursor.emit(exchange, isOver);
    if (isOver) this.#request = undefined;
    return cursor.at > at;
  }

  down(cursor: Cursor): boolean {
    const { at } = cursor;
    const reply = this.#reply ??= this.#judge(cursor);
    if (!reply) return false;
    const isOver = this.#scan(cursor, this.#values, reply.exchange.reply);
    cursor.emit(reply.exchange, isOver && reply.last);
    if (isOver) this.#reply = undefined;
    return cursor.at > at;
  }

  #scan(cursor: Cursor, scanner: RespScanner, message?: Message): boolean {
    const { bytes, at } = cursor;
    cursor.at = scanner.read(bytes, at);
    if (message) (message.content ??= newContent(this.context))?.add(bytes.subarray(at, cursor.at));
    return !scanner.isMidValue;
  }

  #inline(cursor: Cursor): boolean {
    const end = lineEnd(cursor.bytes, cursor.at);
    if (end === 0) return false;
    const line = cursor.bytes.subarray(cursor.at, cursor.at = end);
    const words = inlineWords(utf8(line.subarray(0, MAX_TITLE_BYTES)));
    const exchange = this.#begin({ words, count: words.length });
    if (exchange) (exchange.request.content = newContent(this.context))?.add(line);
    cursor.emit(exchange, true);
    return true;
  }

  /** The server ignores an empty command. */
  #begin({ words, count }: Words): Exchange | undefined {
    if (count <= 0) return undefined;
    if (words.length === 0) throw new Failure("bad Redis message");
    // Clients differ in the case of a command's name, and one pattern should fit them all.
    const name = words[0] = words[0].toUpperCase();
    if (name === "SYNC" || name === "PSYNC") throw new Failure("it is a replica's");
    const exchange = new Exchange(this.name, "request", titleOf(words));
    const mode = name === "CLIENT" && /^CLIENT REPLY (ON|OFF|SKIP)$/i.exec(exchange.text)?.[1];
    const before = this.#replyMode;
    if (name === "RESET" || before === "SKIP") this.#replyMode = "ON";
    if (mode && (before !== "OFF" || /ON/i.test(mode))) this.#replyMode = mode.toUpperCase();
    if (this.#replyMode === "ON" && (before !== "SKIP" || mode)) {
      const replies = SUBSCRIPTION.test(name) ? Math.max(count - 1, 1) : 1;
      this.#pending.push({ exchange, name, replies }, exchange.text.length);
    }
    return exchange;
  }

  /** Whose the next value is, or nothing until that can be told. */
  #judge({ bytes, at }: Cursor): { exchange: Exchange; last: boolean } | undefined {
    const end = lineEnd(bytes, at);
    if (end === 0) return undefined;
    const awaited = this.#pending.peek();
    const type = String.fromCharCode(bytes[at]);
    const line = "+-:".includes(type) ? utf8(bytes, at + 1, end - 2) : undefined;
    const mayBePush = bytes[at] === PUSH ||
      (bytes[at] === ARRAY && (!awaited || this.#isSubscribed || SUBSCRIPTION.test(awaited.name)));
    const words = mayBePush ? wordsAt(bytes, at, 4)?.words : [];
    if (!words) return undefined;
    const kind = words[0]?.toUpperCase() ?? "";
    const confirms = SUBSCRIPTION.test(kind);
    if (confirms && bytes[at] === ARRAY) {
      // It ends with the count of subscriptions that are left.
      const tail = latin1(bytes.subarray(at, at + 2 * MAX_TITLE_BYTES));
      const left = /^.*\r\n.*\r\n.*\r\n(?:\$-1|.*\r\n[^]*?)\r\n:(\d+)\r\n/.exec(tail)?.[1];
      if (left === undefined && tail.length < 2 * MAX_TITLE_BYTES) return undefined;
      this.#isSubscribed = left !== "0";
    }
    const isPush = confirms
      ? kind !== awaited?.name
      : bytes[at] === PUSH || /^[PS]?MESSAGE$/.test(kind) ||
        (this.#isMonitoring && type === "+" && /^\d+\.\d+ \[/.test(line!));
    if (isPush || !awaited) {
      return { exchange: new Exchange(this.name, "push", line ?? titleOf(words)), last: true };
    }
    const { exchange, name } = awaited;
    const isError = type === "-" || type === "!";
    exchange.status = isError ? line?.split(" ")[0] ?? "ERR" : type === "+" ? line : "OK";
    if (isError) exchange.error = line ?? "error";
    else if (name === "MONITOR") this.#isMonitoring = true;
    else if (name === "RESET") this.#isMonitoring = this.#isSubscribed = false;
    const last = !confirms || --awaited.replies === 0;
    if (last) this.#pending.shift();
    return { exchange, last };
  }
}
