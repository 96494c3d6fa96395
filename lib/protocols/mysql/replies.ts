// What a MySQL or MariaDB server sends, and where each reply ends.
import type { Exchange } from "../exchange.ts";
import { badMessage, Fields, Passage, Statements } from "../fields.ts";
import type { Cursor } from "../cursor.ts";
import { Pending } from "../protocol.ts";
import {
  EOF,
  ERROR,
  FULL_PACKET,
  lengthEncoded,
  OK,
  parseError,
  parseGreeting,
  payloadLength,
} from "./packets.ts";
import type { Bindings } from "./parameters.ts";

/** What comes next in a reply. The first five may begin one. */
export type Shape =
  | "login"
  | "single"
  | "results"
  | "prepared"
  | "rows"
  | "columns"
  | "after columns"
  | "definitions";

interface Statement extends Required<Bindings> {
  readonly sql: string;
  /** Of its parameters. */
  readonly count: number;
  readonly size: number;
}

interface Awaited {
  readonly exchange: Exchange;
  shape: Shape;
}

const LOCAL_FILE = 0xfb;
const [MORE_RESULTS, CURSOR_EXISTS] = [0x08, 0x40];
/** The code of the error with which MariaDB reports progress. */
const PROGRESS = 0xffff;
/** The length of an old EOF packet. The OK packet that took its place is longer. */
const EOF_LENGTH = 5;
/** Enough for a greeting or an error, and for the start of anything else. */
const [PEEKED_TEXT, PEEKED_START] = [4096, 32];

export class Replies {
  readonly statements = new Statements<number, Statement>();
  /** The capabilities in the server's greeting. */
  offered = 0;
  /** Whether an EOF packet follows definitions. Not known if the login was not seen. */
  hasEofs?: boolean;
  /** The client is sending a file, up to an empty packet. */
  isUploading = false;
  readonly #pending = new Pending<Awaited>();
  readonly #passage = new Passage();
  /** Set while a packet goes on in the next. */
  #continued?: { exchange?: Exchange };
  /** The packets of columns or definitions that are still to come. */
  #left = 0;
  #mayMeetEof = false;

  constructor(private isGreeted: boolean) {}

  expect(exchange: Exchange, shape: Shape, size: number): void {
    this.#pending.push({ exchange, shape }, size);
  }

  read(cursor: Cursor): boolean {
    if (this.#passage.left > 0) return this.#passage.pass(cursor);
    if (cursor.left < 4) return false;
    const { bytes, at } = cursor;
    const length = payloadLength(bytes, at);
    let exchange = this.#continued?.exchange;
    let last = false;
    if (!this.#continued) {
      const isText = !this.isGreeted || bytes[at + 4] === ERROR;
      const needed = 4 + Math.min(length, isText ? PEEKED_TEXT : PEEKED_START);
      if (cursor.left < needed) return false;
      const payload = bytes.subarray(at + 4, at + needed);
      const awaited = this.#isAside(payload, length) ? undefined : this.#pending.peek();
      exchange = awaited?.exchange;
      last = awaited !== undefined && this.#ends(awaited, payload, length);
      if (last) this.#pending.shift()!.exchange.status ??= "OK";
    }
    this.#continued = length === FULL_PACKET ? { exchange } : undefined;
    this.#passage.begin(4 + length, exchange, last);
    return this.#passage.pass(cursor);
  }

  /** Whether a packet is part of no reply. Some come before the work is done, and must get by. */
  #isAside(payload: Uint8Array, length: number): boolean {
    const [type, shape, mayBeEof] = [payload[0], this.#pending.peek()?.shape, this.#mayMeetEof];
    this.#mayMeetEof = false;
    if (!this.isGreeted) {
      this.offered = parseGreeting(payload)?.capabilities ?? 0;
      return this.isGreeted = true;
    }
    if (type === LOCAL_FILE && shape === "results") return this.isUploading = true;
    if (type === ERROR) return parseError(payload).code === PROGRESS;
    return (shape === "login" && type !== OK) ||
      (mayBeEof && type === EOF && length === EOF_LENGTH);
  }

  /** Takes a packet into account, and tells whether it is its reply's last. */
  #ends(awaited: Awaited, payload: Uint8Array, length: number): boolean {
    const { exchange, shape } = awaited;
    const [type, isOldEof] = [payload[0], payload[0] === EOF && length === EOF_LENGTH];
    if (type === ERROR) {
      const { code, message } = parseError(payload);
      [exchange.status, exchange.error, exchange.rows] = [String(code), message, undefined];
      return true;
    }
    switch (shape) {
      case "login":
      case "single":
        return true;
      case "prepared":
        return this.#prepared(awaited, new Fields(payload, 1));
      case "definitions":
        if (isOldEof && this.hasEofs === undefined) return false;
        this.#mayMeetEof = this.hasEofs === undefined && this.#left === 1;
        return --this.#left === 0;
      case "results":
        return type === OK
          ? this.#endsResult(awaited, payload, false)
          : this.#columns(awaited, payload);
      case "columns":
        if (--this.#left === 0) awaited.shape = "after columns";
        return false;
      case "after columns":
        awaited.shape = "rows";
        if (isOldEof) return (payload[3] & CURSOR_EXISTS) !== 0;
    }
    if (type === EOF && length < FULL_PACKET) return this.#endsResult(awaited, payload, isOldEof);
    exchange.rows = (exchange.rows ?? 0) + 1;
    return false;
  }

  #columns(awaited: Awaited, payload: Uint8Array): false {
    const fields = new Fields(payload);
    this.#left = lengthEncoded(fields);
    if (this.#left === 0 || payload.length > fields.at + 1) throw badMessage("MySQL");
    // A further byte of zero says that the client has the columns already.
    awaited.shape = payload[fields.at] === 0 ? "after columns" : "columns";
    return false;
  }

  #endsResult(awaited: Awaited, payload: Uint8Array, isOldEof: boolean): boolean {
    const fields = new Fields(payload, isOldEof ? 3 : 1);
    const [changed] = isOldEof ? [0] : [lengthEncoded(fields), lengthEncoded(fields)];
    awaited.exchange.rows = (awaited.exchange.rows ?? 0) + (payload[0] === OK ? changed : 0);
    awaited.shape = "results";
    return (fields.littleEndian(2) & MORE_RESULTS) === 0;
  }

  #prepared(awaited: Awaited, fields: Fields): boolean {
    const [id, columns, count] = [4, 2, 2].map((size) => fields.littleEndian(size));
    const sql = awaited.exchange.text;
    this.statements.set(id, { sql, count, size: 8 * count, types: [], sentAhead: new Set() });
    const eofs = this.hasEofs ? Math.sign(columns) + Math.sign(count) : 0;
    awaited.shape = "definitions";
    return (this.#left = columns + count + eofs) === 0;
  }
}
