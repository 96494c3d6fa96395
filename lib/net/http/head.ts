// The head of an HTTP/1.1 message on a wire, which is all the HTTP that CONNECT and an upgrade need.
import { causeOf, codeOf, Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { startingWith, type Wire } from "../../base/wire.ts";
import {
  type Header,
  HeadParser,
  type MessageHead,
  type MessageKind,
} from "../../protocols/http/head.ts";
import { notSpoken } from "../handshake.ts";

export type { Header };
export { AUTHORITY, hostHeader } from "./host.ts";

const MAX_INTERIM_RESPONSES = 16;

/** A head in the form that suits an end point, which only looks headers up. */
export interface Head {
  /** The three parts of the first line. */
  readonly start: readonly [string, string, string];
  /** By lower-case name. The values of a repeated header are joined by commas. */
  readonly headers: ReadonlyMap<string, string>;
}

export function formatHead(startLine: string, headers: readonly Header[]): Uint8Array {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`);
  return encode(`${startLine}\r\n${lines.join("")}\r\n`);
}

function summaryOf({ version, method, target, status, reason, headers: lines }: MessageHead): Head {
  const headers = new Map<string, string>();
  for (const [written, value] of lines) {
    const name = written.toLowerCase();
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  const protocol = `HTTP/${version}`;
  return { start: method ? [method, target, protocol] : [protocol, `${status}`, reason], headers };
}

/**
 * Reads a head, past any such as 100 Continue and 103 Early Hints. The wire that comes back starts
 * with whatever arrived behind it.
 */
export async function readHead(
  wire: Wire,
  kind: MessageKind,
  who = "the peer",
): Promise<[Head, Wire]> {
  for (let interim = 0; interim <= MAX_INTERIM_RESPONSES; interim++) {
    const [head, rest] = await readOneHead(wire, new HeadParser(kind, "loose"), who);
    if (kind === "request" || head.status >= 200 || head.status === 101) {
      return [summaryOf(head), rest];
    }
    wire = rest;
  }
  throw new Failure(`${who} sent more than ${MAX_INTERIM_RESPONSES} interim responses`);
}

/** How a head begins that is HTTP, however bad the rest may be. */
const OPENINGS = { request: /^[A-Z][A-Z_-]* /, response: /^HTTP\// };

export async function readOneHead(
  wire: Wire,
  parser: HeadParser,
  who: string,
): Promise<[MessageHead, Wire]> {
  const buffer = new Uint8Array(4096);
  const opening: number[] = [];
  while (true) {
    const count = await wire.read(buffer);
    if (count === null) {
      const code = opening.length > 0 ? "ECONNABORTED" : "ENODATA";
      throw new Failure(`${who} closed before it had sent an HTTP ${parser.kind}`, code);
    }
    opening.push(...buffer.subarray(0, Math.min(count, 32 - opening.length)));
    try {
      const end = parser.read(buffer.subarray(0, count), 0);
      if (parser.head) return [parser.head, startingWith(buffer.slice(end, count), wire)];
    } catch (error) {
      if (codeOf(error) === "EMSGSIZE") {
        throw new Failure(`${who} sent more than 32 KiB of HTTP headers`, "EMSGSIZE");
      }
      if (OPENINGS[parser.kind].test(String.fromCharCode(...opening))) {
        throw new Failure(`${who} sent a ${causeOf(error)}`, "EPROTO");
      }
      throw notSpoken("HTTP", Uint8Array.from(opening), who);
    }
  }
}

/** As in `403 Forbidden`, cut to a length that fits an error line. */
export function statusOf({ start: [, status, reason] }: Head): string {
  return `${status} ${reason}`.trim().slice(0, 80);
}
