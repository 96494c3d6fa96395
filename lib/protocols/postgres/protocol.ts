// What a PostgreSQL client sends ("Message Flow" in its manual). A request is a Query, or an Execute
// with the Parse, Bind and Describe before it. A Sync is part of none.
import { Exchange, type ExchangeKind } from "../exchange.ts";
import {
  badMessage,
  Fields,
  loginTitle,
  Passage,
  Statements,
  unknownStatement,
} from "../fields.ts";
import type { Cursor } from "../cursor.ts";
import { type Context, MAX_HELD_BYTES, type Protocol, type Verdict } from "../protocol.ts";
import { CANCEL_REQUEST, GSS_REQUEST, messageSize, SSL_REQUEST } from "./messages.ts";
import { readList, readParameters } from "./parameters.ts";
import { type Group, Replies, type Statement } from "./replies.ts";

const MAX_START_UP_BYTES = 10_000;
const CLIENT_TYPES = "QPBDECSHFXpdcf";

export function opensPostgres(bytes: Uint8Array): Verdict {
  if (bytes[0] !== 0 || bytes[1] > 0 || bytes[2] > MAX_START_UP_BYTES >> 8) return "no";
  if (bytes.length >= 4 && (bytes[2] << 8 | bytes[3]) < 8) return "no";
  if (bytes.length < 8) return "maybe";
  const code = new Fields(bytes, 4).bigEndian(4);
  const isSpecial = code >= CANCEL_REQUEST && code <= GSS_REQUEST;
  // A version of 3 alone would also fit a Kafka request for metadata.
  if (isSpecial || code >> 8 !== 3 << 8) return isSpecial ? "yes" : "no";
  return bytes.length < 9 ? "maybe" : /[a-z_]/i.test(String.fromCharCode(bytes[8])) ? "yes" : "no";
}

/** A whole Query, Parse or Bind, on a connection that was open before the decoder began. */
export function resumesPostgres(bytes: Uint8Array): Verdict {
  const [type, size] = [String.fromCharCode(bytes[0]), messageSize(bytes)];
  if (!"QPB".includes(type) || !(size > 5 && size <= bytes.length)) return "no";
  const fits = type === "Q"
    ? bytes.indexOf(0, 5) === size - 1
    : "BDESH".includes(String.fromCharCode(bytes[size])) && bytes[size + 1] === 0;
  return fits ? "yes" : "no";
}

interface Portal {
  readonly sql: string;
  readonly parameters?: (string | null)[];
  readonly size: number;
}

/** Messages that are held until it is known whether they execute anything. */
interface OpenGroup extends Group {
  sql: string;
  parameters?: (string | null)[];
  /** The statement that it has parsed, and whether it has bound one. */
  parsed?: string;
  isBound?: boolean;
}

export class PostgresProtocol implements Protocol {
  readonly name = "PostgreSQL";
  readonly #replies = new Replies();
  readonly #passage = new Passage();
  readonly #statements = new Statements<string, Statement>();
  readonly #portals = new Statements<string, Portal>();
  #group?: OpenGroup;
  /** Of the message before, if a Sync now would end its reply. */
  #previous?: Group;

  constructor(readonly context: Context, private isStarted = false) {}

  down(cursor: Cursor): boolean {
    return this.#replies.read(cursor);
  }

  up(cursor: Cursor): boolean {
    if (this.#passage.left > 0) return this.#passage.pass(cursor);
    if (!this.isStarted) return this.#startUp(cursor);
    if (cursor.left < 5) return false;
    const { bytes, at } = cursor;
    const [type, size] = [String.fromCharCode(bytes[at]), messageSize(bytes, at)];
    if (size < 5 || !CLIENT_TYPES.includes(type)) throw badMessage(this.name);
    const needed = "QPBDEC".includes(type) ? Math.min(size, MAX_HELD_BYTES) : 5;
    if (cursor.left < needed) return false;
    const fields = new Fields(bytes.subarray(at, at + needed), 5);
    if ("PBDE".includes(type)) this.#extended(cursor, type, size, fields);
    else this.#other(cursor, type, size, fields);
    return this.#passage.pass(cursor);
  }

  #startUp(cursor: Cursor): boolean {
    if (cursor.left < 8) return false;
    const size = new Fields(cursor.bytes, cursor.at).bigEndian(4);
    if (size < 8 || size > MAX_START_UP_BYTES) throw badMessage(this.name);
    if (cursor.left < size) return false;
    const fields = new Fields(cursor.bytes.subarray(cursor.at, cursor.at + size), 4);
    const code = fields.bigEndian(4);
    let exchange: Exchange | undefined;
    if (code === SSL_REQUEST || code === GSS_REQUEST) this.#replies.awaitsEncryption = true;
    else if (code !== CANCEL_REQUEST) {
      const settings = new Map<string, string>();
      for (let name; (name = fields.string());) settings.set(name, fields.string());
      const title = loginTitle(settings.get("user"), settings.get("database"));
      exchange = new Exchange(this.name, "setup", title);
      this.#replies.expect("Q", { exchange, isClosed: true }, size);
      this.isStarted = true;
    }
    this.#passage.begin(size, exchange, true);
    return this.#passage.pass(cursor);
  }

  #extended(cursor: Cursor, type: string, size: number, fields: Fields): void {
    const target = type === "D" ? String.fromCharCode(fields.bigEndian(1)) : "";
    const name = fields.string();
    const source = type === "B" ? fields.string() : name;
    const open = this.#group;
    const isOtherStatement = type === "P" ||
      (type === "B" && (open?.isBound || (open?.parsed ?? source) !== source));
    if (isOtherStatement) this.#closeGroup(cursor);
    const group = this.#group ??= { sql: "", isClosed: false };
    let statement = this.#statements.get(source);
    if (type === "P") {
      statement = { sql: fields.string(), types: [], size: fields.bytes.length };
      if (this.context.keepBytes > 0) statement.types = readList(fields, 4);
      this.#statements.set(group.parsed = name, statement);
    }
    const isPortal = type === "E" || target === "P";
    const portal = isPortal ? this.#portals.get(name) : undefined;
    group.sql = (isPortal ? portal : statement)?.sql ?? unknownStatement(source);
    if (portal) group.parameters = portal.parameters;
    if (type === "B") {
      const keeps = this.context.keepBytes > 0;
      const parameters = keeps ? readParameters(fields, statement?.types ?? []) : undefined;
      this.#portals.set(name, { sql: group.sql, parameters, size: 2 * fields.bytes.length });
      [group.parameters, group.isBound] = [parameters, true];
    }
    const kept = type === "E" ? group.sql.length : fields.bytes.length;
    this.#replies.expect(type, group, kept, target === "S" ? statement : undefined);
    // What is too large to hold is most likely on its way to an Execute.
    if (type === "E" || cursor.held + size > MAX_HELD_BYTES) this.#exchangeOf(group, "request");
    this.#passage.begin(size, group.exchange, type === "E", !group.exchange);
    this.#previous = group;
    if (type === "E") [group.isClosed, this.#group] = [true, undefined];
  }

  #exchangeOf(group: OpenGroup, kind: ExchangeKind): Exchange {
    const exchange = group.exchange ??= new Exchange(this.name, kind, group.sql);
    if (group.parameters?.length) exchange.parameters = group.parameters;
    return exchange;
  }

  /** The held messages execute nothing. */
  #closeGroup(cursor: Cursor): void {
    const group = this.#group;
    if (!group) return;
    [group.isClosed, this.#group] = [true, undefined];
    cursor.emit(this.#exchangeOf(group, "setup"), true);
  }

  #other(cursor: Cursor, type: string, size: number, fields: Fields): void {
    this.#closeGroup(cursor);
    let exchange: Exchange | undefined;
    if (type === "Q" || type === "F") {
      const sql = type === "Q" ? fields.string() : "(function call)";
      exchange = new Exchange(this.name, "request", sql);
      this.#replies.expect("Q", { exchange, isClosed: true }, sql.length);
    } else if (type === "S") this.#replies.expect("S", this.#previous);
    else if (type === "c" || type === "f") this.#replies.expect("c");
    else if (type === "C") {
      const isStatement = String.fromCharCode(fields.bigEndian(1)) === "S";
      (isStatement ? this.#statements : this.#portals).delete(fields.string());
      this.#replies.expect("C");
    }
    this.#previous = undefined;
    this.#passage.begin(size, exchange, true);
  }
}
