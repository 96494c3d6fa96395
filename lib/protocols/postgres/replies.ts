// What a PostgreSQL server sends, and which of the client's messages each part answers.
import { Failure } from "../../base/errors.ts";
import { Exchange } from "../exchange.ts";
import { badMessage, Fields, Passage } from "../fields.ts";
import type { Cursor } from "../cursor.ts";
import { encrypted, MAX_HELD_BYTES, Pending } from "../protocol.ts";
import { messageSize, parseError } from "./messages.ts";
import { readList } from "./parameters.ts";

/** The client's messages that make one exchange. */
export interface Group {
  exchange?: Exchange;
  /** Whether the client has sent them all. */
  isClosed: boolean;
}

export interface Statement {
  readonly sql: string;
  /** The OIDs of its parameters. */
  types: number[];
  readonly size: number;
}

/** One of the client's messages, by its type. */
interface Awaited {
  readonly type: string;
  readonly group?: Group;
  readonly described?: Statement;
}

/** The server's messages that end the answer to each of the client's. */
const ENDINGS: Record<string, string> = {
  P: "1",
  B: "2",
  C: "3",
  D: "Tn",
  E: "CIs",
  S: "Z",
  Q: "Z",
};
const SERVER_TYPES = "RKvZ123tTnDCIsEVNSAGHWdc";
const NO_BODY = new Uint8Array(0);
const NAME = "PostgreSQL";

/** None once its reply has ended. */
function exchangeOf(group?: Group): Exchange | undefined {
  return group?.exchange?.reply.isComplete ? undefined : group?.exchange;
}

export class Replies {
  /** The next byte says whether the server will encrypt. */
  awaitsEncryption = false;
  readonly #pending = new Pending<Awaited & { exchange?: undefined }>();
  readonly #passage = new Passage();
  /** After an error in an extended query, the server passes over all up to the next Sync. */
  #isSkipping = false;
  /** From the start of a COPY FROM STDIN to the client's end of it, the server ignores Sync. */
  #isCopying = false;
  #rows = 0;

  expect(type: string, group?: Group, size = 0, described?: Statement): void {
    this.#pending.push({ type, group, described }, size);
  }

  read(cursor: Cursor): boolean {
    if (this.#passage.left > 0) return this.#passage.pass(cursor);
    const { bytes, at } = cursor;
    const type = String.fromCharCode(bytes[at]);
    if (this.awaitsEncryption && type !== "E") {
      if (type !== "N") {
        throw type === "G" ? new Failure("it is encrypted with GSSAPI") : encrypted();
      }
      this.awaitsEncryption = false;
      this.#passage.begin(1);
      return this.#passage.pass(cursor);
    }
    if (cursor.left < 5) return false;
    const size = messageSize(bytes, at);
    if (size < 5 || !SERVER_TYPES.includes(type)) throw badMessage(NAME);
    const needed = "CEAt".includes(type) ? Math.min(size, MAX_HELD_BYTES) : 5;
    if (cursor.left < needed) return false;
    if (type === "D") this.#rows++;
    this.#judge(cursor, type, size, needed > 5 ? bytes.subarray(at + 5, at + needed) : undefined);
    return this.#passage.pass(cursor);
  }

  #judge(cursor: Cursor, type: string, size: number, body: Uint8Array = NO_BODY): void {
    if (type === "G") this.#isCopying = true;
    // These may come before the work is done, so a fault that loses the reply must let them by.
    if ("NSGR".includes(type)) return this.#passage.begin(size);
    if (type === "A") return this.#passage.begin(size, notification(new Fields(body, 4)), true);
    if (type === "Z" && this.#isSkipping) this.#skipToSync(cursor);
    while (this.#pending.peek()?.type === "c") this.#pending.shift();
    const awaited = this.#pending.peek();
    let exchange = exchangeOf(awaited?.group);
    let last = false;
    if (type === "E") {
      const { state, message, isFatal } = parseError(body);
      exchange ??= awaited ? undefined : new Exchange(NAME, "push", message);
      if (exchange) [exchange.status, exchange.error] = [state, message];
      last = isFatal || !awaited;
      this.#isSkipping = !last && ENDINGS[awaited!.type] !== "Z";
    } else if (exchange && (type === "C" || type === "s")) {
      exchange.status = type === "C" ? new Fields(body).string() : "suspended";
      const count = type === "C" ? / (\d+)$/.exec(exchange.status)?.[1] : undefined;
      if (count || this.#rows > 0) exchange.rows = (exchange.rows ?? 0) + (this.#rows || +count!);
    } else if (type === "t" && awaited?.described) {
      awaited.described.types = readList(new Fields(body), 4);
    }
    if ("CsE".includes(type)) this.#rows = 0;
    if (awaited && ENDINGS[awaited.type].includes(type)) {
      this.#shift();
      last = awaited.group?.isClosed === true && this.#pending.peek()?.group !== awaited.group;
      if (exchange && last) exchange.status ??= "OK";
    }
    this.#passage.begin(size, exchange, last);
  }

  #shift(): void {
    this.#pending.shift();
    if (!this.#isCopying) return;
    this.#isCopying = false;
    let syncs = 0;
    while (this.#pending.peek(syncs)?.type === "S") syncs++;
    // If an error ended the copy and the client did not, its last Sync counts.
    const ignored = this.#pending.peek(syncs)?.type === "c" ? syncs + 1 : syncs - 1;
    for (let count = 0; count < ignored; count++) this.#pending.shift();
  }

  #skipToSync(cursor: Cursor): void {
    this.#isSkipping = false;
    for (let awaited; (awaited = this.#pending.peek()) && awaited.type !== "S";) {
      this.#shift();
      const exchange = exchangeOf(awaited.group);
      if (!exchange) continue;
      exchange.status ??= "skipped";
      exchange.error ??= "not run, because an earlier statement of the pipeline failed";
      if (this.#pending.peek()?.group !== awaited.group) cursor.emit(exchange, true);
    }
  }
}

function notification(fields: Fields): Exchange {
  return new Exchange(NAME, "push", `NOTIFY ${fields.string()} ${fields.string()}`);
}
