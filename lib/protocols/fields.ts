// What the decoders of PostgreSQL and MySQL share.
import { Failure } from "../base/errors.ts";
import type { Exchange } from "./exchange.ts";
import type { Cursor } from "./cursor.ts";
import { MAX_STATE_BYTES } from "./protocol.ts";
import { utf8 } from "./text.ts";

/** Reads the fields of a message of which only the start may be there. Past that, all are zero. */
export class Fields {
  constructor(readonly bytes: Uint8Array, public at = 0) {}

  /** Whether more was read than is there. */
  get isOverrun(): boolean {
    return this.at > this.bytes.length;
  }

  take(count: number): Uint8Array {
    return this.bytes.subarray(this.at, this.at += count);
  }

  bigEndian(size: number): number {
    let value = 0;
    while (size-- > 0) value = value * 256 + (this.bytes[this.at++] ?? 0);
    return value;
  }

  littleEndian(size: number): number {
    let value = 0;
    for (let index = 0; index < size; index++) value += (this.bytes[this.at++] ?? 0) * 256 ** index;
    return value;
  }

  /** Text up to a NUL. */
  string(): string {
    const { bytes, at } = this;
    const found = bytes.indexOf(0, at);
    const end = found < 0 ? Math.max(bytes.length, at) : found;
    this.at = end + 1;
    return utf8(bytes, at, end);
  }
}

export const hex = (bytes: Uint8Array) => `0x${bytes.toHex()}`;

/** A message whose start has been judged, and whose bytes are now passing. */
export class Passage {
  left = 0;
  #exchange?: Exchange;
  #last = false;
  #holds = false;

  /** With `holds`, its bytes stay held, since their exchange is not known yet. */
  begin(size: number, exchange?: Exchange, last = false, holds = false): void {
    this.left = size;
    this.#exchange = exchange;
    this.#last = last;
    this.#holds = holds;
  }

  pass(cursor: Cursor): true {
    this.left -= cursor.skip(this.left);
    if (!this.#holds) cursor.emit(this.#exchange, this.#last && this.left === 0);
    return true;
  }
}

/** A connection's prepared statements. The oldest are forgotten when there are too many. */
export class Statements<Key, Statement extends { readonly sql: string }> {
  readonly #all = new Map<Key, Statement>();
  #weight = 0;

  get(key: Key): Statement | undefined {
    return this.#all.get(key);
  }

  set(key: Key, statement: Statement): void {
    this.delete(key);
    this.#all.set(key, statement);
    this.#weight += weightOf(key, statement);
    while (this.#weight > MAX_STATE_BYTES / 4) this.delete(this.#all.keys().next().value!);
  }

  delete(key: Key): void {
    const statement = this.#all.get(key);
    if (statement) this.#weight -= weightOf(key, statement);
    this.#all.delete(key);
  }
}

function weightOf(key: unknown, statement: { sql: string; size?: number }): number {
  return 256 + String(key).length + statement.sql.length + (statement.size ?? 0);
}

/** The title for a statement that was prepared before the decoder began. */
export const unknownStatement = (name: string | number) => `(prepared statement ${name})`;

export const loginTitle = (user = "", database = "") =>
  `(login${user && ` of ${user}`}${database && ` to ${database}`})`;

export const badMessage = (protocol: string) => new Failure(`bad ${protocol} message`);
