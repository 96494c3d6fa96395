// The protocols that are known by their first bytes.
import { Failure } from "../base/errors.ts";
import type { Direction } from "./exchange.ts";
import { type Context, encrypted, type Protocol, type Verdict } from "./protocol.ts";
import { HttpProtocol, opensHttp } from "./http/protocol.ts";
import { MysqlProtocol, opensMysql, resumesMysql } from "./mysql/protocol.ts";
import { opensPostgres, PostgresProtocol, resumesPostgres } from "./postgres/protocol.ts";
import { opensRedis, RedisProtocol } from "./redis/protocol.ts";
import { latin1 } from "./text.ts";

interface Row {
  /** Who sends the bytes that tell. */
  readonly direction: Direction;
  opens(bytes: Uint8Array): Verdict;
  /** Throws for a protocol that cannot be followed. */
  start(context: Context): Protocol;
}

/** A record of type handshake, in any version, that holds a ClientHello. */
function opensTls(bytes: Uint8Array): Verdict {
  if (bytes[0] !== 22 || (bytes[1] ?? 3) !== 3 || (bytes[2] ?? 0) > 4) return "no";
  return bytes.length < 6 ? "maybe" : bytes[5] === 1 ? "yes" : "no";
}

/** One whole record of application data, on a connection that was open before the decoder began. */
function resumesTls(bytes: Uint8Array): Verdict {
  const isRecord = bytes[0] === 23 && bytes[1] === 3 && bytes[2] === 3;
  return isRecord && 5 + (bytes[3] << 8 | bytes[4]) === bytes.length ? "yes" : "no";
}

function opensHttp2(bytes: Uint8Array): Verdict {
  const preface = "PRI * HTTP/2";
  const opening = latin1(bytes.subarray(0, preface.length));
  return opening === preface ? "yes" : preface.startsWith(opening) ? "maybe" : "no";
}

function refuse(failure: Failure): never {
  throw failure;
}

const ROWS: readonly Row[] = [
  { direction: "up", opens: opensHttp, start: (context) => new HttpProtocol(context) },
  { direction: "up", opens: opensRedis, start: (context) => new RedisProtocol(context) },
  { direction: "up", opens: opensPostgres, start: (context) => new PostgresProtocol(context) },
  {
    direction: "up",
    opens: resumesPostgres,
    start: (context) => new PostgresProtocol(context, true),
  },
  { direction: "down", opens: opensMysql, start: (context) => new MysqlProtocol(context) },
  { direction: "up", opens: resumesMysql, start: (context) => new MysqlProtocol(context, true) },
  { direction: "up", opens: opensTls, start: () => refuse(encrypted()) },
  { direction: "up", opens: resumesTls, start: () => refuse(encrypted()) },
  { direction: "up", opens: opensHttp2, start: () => refuse(new Failure("it is HTTP/2")) },
];

export function recognise(
  direction: Direction,
  bytes: Uint8Array,
  context: Context,
): Protocol | "no" | "maybe" {
  let verdict: "no" | "maybe" = "no";
  for (const row of ROWS) {
    const own = row.direction === direction ? row.opens(bytes) : "no";
    if (own === "yes") return row.start(context);
    if (own === "maybe") verdict = own;
  }
  return verdict;
}
