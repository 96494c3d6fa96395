// The head of an HTTP/1.1 message, which is all the HTTP that CONNECT and an upgrade need.
import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { startingWith, type Wire } from "../../base/wire.ts";
import { notSpoken } from "../handshake.ts";

export const MAX_HEAD_BYTES = 32 << 10;
const MAX_INTERIM_RESPONSES = 16;

/** Neither part holds a line break or another control character. */
export type Header = readonly [name: string, value: string];

export interface Head {
  /** The three parts of the first line. */
  readonly start: readonly [string, string, string];
  /** By lower-case name. The values of a repeated header are joined by commas. */
  readonly headers: ReadonlyMap<string, string>;
  /** The header lines as they came, one character a byte, for passing them on. */
  readonly lines: readonly string[];
}

/** A host with or without a port, as the Host header may have it. */
export const AUTHORITY = /^([\w.-]{1,254}|\[[\da-f:.]{2,45}\])(:\d{0,5})?$/i;

export function hostHeader({ host, port }: SocketAddress, usualPort?: number): string {
  // An IPv6 scope means nothing on another host.
  const authority = formatSocketAddress({ host: host.split("%")[0], port });
  return port === usualPort ? authority.replace(/:\d+$/, "") : authority;
}

export function formatHead(startLine: string, headers: readonly Header[]): Uint8Array {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`);
  return encode(`${startLine}\r\n${lines.join("")}\r\n`);
}

/** Each must match every prefix of a good opening, so that another protocol is noticed at once. */
const OPENINGS = {
  request: /^([A-Z]{1,16}( |$))/,
  response: /^(H|HT|HTT|HTTP)$|^HTTP\//,
};
type Kind = keyof typeof OPENINGS;

function parseHead(text: string): Head {
  const [first, ...lines] = text.split(/\r?\n/);
  const [one, two = "", ...rest] = first.trim().split(/ +/);
  const headers = new Map<string, string>();
  for (const line of lines) {
    const colon = line.indexOf(":");
    if (colon < 1) continue;
    const [name, value] = [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  return { start: [one, two, rest.join(" ")], headers, lines: lines.filter(Boolean) };
}

/**
 * Reads a head, past any such as 100 Continue and 103 Early Hints. The wire that comes back starts
 * with whatever arrived behind it.
 */
export async function readHead(wire: Wire, kind: Kind, who = "the peer"): Promise<[Head, Wire]> {
  for (let interim = 0; interim <= MAX_INTERIM_RESPONSES; interim++) {
    const [head, rest] = await readOneHead(wire, kind, who);
    if (kind === "request" || !/^1(?!01)\d\d$/.test(head.start[1])) return [head, rest];
    wire = rest;
  }
  throw new Failure(`${who} sent more than ${MAX_INTERIM_RESPONSES} interim responses`);
}

async function readOneHead(wire: Wire, kind: Kind, who: string): Promise<[Head, Wire]> {
  const buffer = new Uint8Array(4096);
  // One character a byte, so that a place in the text is a place in the bytes.
  let text = "";
  while (text.length < MAX_HEAD_BYTES) {
    const count = await wire.read(buffer.subarray(0, MAX_HEAD_BYTES - text.length));
    if (count === null) {
      const code = text ? "ECONNABORTED" : "ENODATA";
      throw new Failure(`${who} closed before it had sent an HTTP ${kind}`, code);
    }
    const before = text.length;
    text += String.fromCharCode(...buffer.subarray(0, count));
    if (before < 32 && !OPENINGS[kind].test(text)) {
      throw notSpoken(
        "HTTP",
        Uint8Array.from(text.slice(0, 32), (each) => each.charCodeAt(0)),
        who,
      );
    }
    const blankLine = /\n\r?\n/g;
    blankLine.lastIndex = Math.max(before - 2, 0);
    if (!blankLine.test(text)) continue;
    const rest = buffer.slice(blankLine.lastIndex - before, count);
    return [parseHead(text.slice(0, blankLine.lastIndex)), startingWith(rest, wire)];
  }
  throw new Failure(`${who} sent more than 32 KiB of HTTP headers`, "EMSGSIZE");
}

/** As in `403 Forbidden`, cut to a length that fits an error line. */
export function statusOf({ start: [, status, reason] }: Head): string {
  return `${status} ${reason}`.trim().slice(0, 80);
}
