// What a MySQL or MariaDB client sends. A request is a query, or one execution of a statement.
import { Failure } from "../../base/errors.ts";
import { Exchange, type ExchangeKind } from "../exchange.ts";
import { Fields, loginTitle, Passage, unknownStatement } from "../fields.ts";
import type { Cursor } from "../cursor.ts";
import {
  type Context,
  encrypted,
  MAX_HELD_BYTES,
  type Protocol,
  type Verdict,
} from "../protocol.ts";
import { latin1, utf8 } from "../text.ts";
import { CAPABILITIES, FULL_PACKET, GREETING, lengthEncoded, payloadLength } from "./packets.ts";
import { readParameters } from "./parameters.ts";
import { Replies, type Shape } from "./replies.ts";

const COMMANDS = {
  quit: 0x01,
  use: 0x02,
  query: 0x03,
  fieldList: 0x04,
  ping: 0x0e,
  changeUser: 0x11,
  binlogDump: 0x12,
  prepare: 0x16,
  execute: 0x17,
  longData: 0x18,
  close: 0x19,
  fetch: 0x1c,
  binlogDumpGtid: 0x1e,
  reset: 0x1f,
  bulkExecute: 0xfa,
} as const;
/** MariaDB's id for the statement whose preparation is still under way. */
const LATEST_STATEMENT = 0xffffffff;
const HAS_PARAMETER_COUNT = 0x08;

/** The server speaks first: a short packet, protocol 10, and a version. */
export function opensMysql(bytes: Uint8Array): Verdict {
  const fits = [
    bytes[0] > 20,
    bytes[1] === 0,
    bytes[2] === 0,
    bytes[3] === 0,
    bytes[4] === GREETING,
  ];
  if (fits.slice(0, bytes.length).includes(false)) return "no";
  return bytes.length < 6 ? "maybe" : bytes[5] >= 0x30 && bytes[5] <= 0x39 ? "yes" : "no";
}

/** A whole query or execution, on a connection that was open before the decoder began. */
export function resumesMysql(bytes: Uint8Array): Verdict {
  if (bytes.length < 8 || payloadLength(bytes) !== bytes.length - 4 || bytes[3] !== 0) return "no";
  const fits = bytes[4] === COMMANDS.execute
    ? new Fields(bytes, 10).littleEndian(4) === 1
    : (bytes[4] === COMMANDS.query || bytes[4] === COMMANDS.prepare) &&
      /^\s*([a-z]{2}|\/\*|\()/i.test(latin1(bytes.subarray(bytes[5] === 0 ? 7 : 5, 64)));
  return fits ? "yes" : "no";
}

export class MysqlProtocol implements Protocol {
  readonly name = "MySQL";
  readonly #passage = new Passage();
  readonly #replies: Replies;
  #isLoggingIn: boolean;
  /** Not known on a connection that was open before the decoder began. */
  #hasAttributes?: boolean;
  /** Set while a packet goes on in the next. */
  #continued?: { exchange?: Exchange };
  #latestSql = "";

  constructor(readonly context: Context, isStarted = false) {
    this.#replies = new Replies(isStarted);
    this.#isLoggingIn = !isStarted;
  }

  down(cursor: Cursor): boolean {
    return this.#replies.read(cursor);
  }

  up(cursor: Cursor): boolean {
    if (this.#passage.left > 0) return this.#passage.pass(cursor);
    if (cursor.left < 4) return false;
    const { bytes, at } = cursor;
    const length = payloadLength(bytes, at);
    let exchange = this.#continued?.exchange;
    if (this.#replies.isUploading) this.#replies.isUploading = length > 0;
    else if (!this.#continued && length > 0 && (bytes[at + 3] === 0 || this.#isLoggingIn)) {
      const needed = Math.min(4 + length, MAX_HELD_BYTES);
      if (cursor.left < needed) return false;
      const fields = new Fields(bytes.subarray(at + 4, at + needed));
      exchange = this.#isLoggingIn ? this.#login(fields) : this.#command(fields);
    }
    this.#continued = length === FULL_PACKET ? { exchange } : undefined;
    this.#passage.begin(4 + length, exchange, !this.#continued);
    return this.#passage.pass(cursor);
  }

  #begin(kind: ExchangeKind, text: string, shape: Shape, size = 0): Exchange {
    const exchange = new Exchange(this.name, kind, text);
    this.#replies.expect(exchange, shape, text.length + size);
    return exchange;
  }

  #login(fields: Fields): Exchange {
    const agreed = fields.littleEndian(4) & this.#replies.offered;
    if (agreed & CAPABILITIES.ssl) throw encrypted();
    if (agreed & (CAPABILITIES.compress | CAPABILITIES.zstd)) throw new Failure("it is compressed");
    this.#isLoggingIn = false;
    this.#hasAttributes = (agreed & CAPABILITIES.queryAttributes) !== 0;
    this.#replies.hasEofs = (agreed & CAPABILITIES.deprecateEof) === 0;
    fields.take(28);
    const user = fields.string();
    const isLong = agreed & CAPABILITIES.lengthEncodedPassword;
    fields.take(isLong ? lengthEncoded(fields) : fields.littleEndian(1));
    const database = agreed & CAPABILITIES.database ? fields.string() : "";
    return this.#begin("setup", loginTitle(user, database), "login");
  }

  #command(fields: Fields): Exchange | undefined {
    const { statements } = this.#replies;
    const rest = () => utf8(fields.take(Infinity));
    const command = fields.littleEndian(1);
    switch (command) {
      case COMMANDS.query:
        this.#skipAttributes(fields);
        return this.#begin("request", rest(), "results");
      case COMMANDS.execute:
      case COMMANDS.bulkExecute:
      case COMMANDS.fetch:
        return this.#execute(fields, command);
      case COMMANDS.prepare:
        return this.#begin("setup", this.#latestSql = rest(), "prepared");
      case COMMANDS.use:
        return this.#begin("request", `USE ${rest()}`, "single");
      case COMMANDS.ping:
        return this.#begin("request", "PING", "single");
      case COMMANDS.reset:
        return this.#begin("setup", "(reset connection)", "single");
      case COMMANDS.changeUser:
        return this.#begin("setup", loginTitle(fields.string()), "login");
      case COMMANDS.fieldList:
        return this.#begin("setup", `(fields of ${fields.string()})`, "rows");
      case COMMANDS.longData:
        return void statements.get(fields.littleEndian(4))?.sentAhead.add(fields.littleEndian(2));
      case COMMANDS.close:
        return void statements.delete(fields.littleEndian(4));
      case COMMANDS.quit:
        return undefined;
      case COMMANDS.binlogDump:
      case COMMANDS.binlogDumpGtid:
        throw new Failure("it is a replica's");
      default:
        return this.#begin("setup", `(command ${command})`, "single");
    }
  }

  #skipAttributes(fields: Fields): void {
    // No SQL begins with a NUL, which is the count when there are no attributes.
    this.#hasAttributes ??= fields.bytes[fields.at] === 0;
    if (!this.#hasAttributes) return;
    const count = lengthEncoded(fields);
    lengthEncoded(fields);
    if (count > 0) readParameters(fields, count, { types: [] }, true);
  }

  #execute(fields: Fields, command: number): Exchange {
    const id = fields.littleEndian(4);
    const statement = this.#replies.statements.get(id);
    const sql = id === LATEST_STATEMENT ? this.#latestSql : statement?.sql ?? unknownStatement(id);
    if (command === COMMANDS.fetch) return this.#begin("setup", sql, "rows");
    const exchange = this.#begin("request", sql, "results", 2 * fields.bytes.length);
    if (command === COMMANDS.execute && statement?.count && this.context.keepBytes > 0) {
      const flags = fields.littleEndian(1);
      fields.take(4);
      const areNamed = this.#hasAttributes ?? (flags & HAS_PARAMETER_COUNT) !== 0;
      const count = areNamed ? lengthEncoded(fields) : statement.count;
      const values = readParameters(fields, count, statement, areNamed);
      exchange.parameters = values.slice(0, statement.count);
    }
    statement?.sentAhead.clear();
    return exchange;
  }
}
