// What a gateway demands of a request, and the pages that it answers with by itself.
import { STATUS_CODES } from "node:http";
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { encode, printable } from "../../base/text.ts";
import { AUTHORITY, formatHead, type Header } from "./head.ts";
import {
  itemsOf,
  type MessageHead,
  valuesOf,
  withoutHopHeaders,
} from "../../protocols/http/head.ts";

/** Thrown to answer a request with a line of plain text, and close. */
export class Page extends Failure {
  constructor(readonly status: number, text: string, readonly headers: readonly Header[] = []) {
    super(text);
  }

  get body(): string {
    return `${this.status} ${STATUS_CODES[this.status]}\n\n${printable(this.message)}\n`;
  }

  bytes(method?: string): Uint8Array {
    const status = `${this.status} ${STATUS_CODES[this.status]}`;
    const body = encode(this.body);
    const head = formatHead(`HTTP/1.1 ${status}`, [
      ["Content-Type", "text/plain; charset=utf-8"],
      ["Content-Length", String(body.length)],
      ["X-Content-Type-Options", "nosniff"],
      ["Cache-Control", "no-store"],
      ["Connection", "close"],
      ...this.headers,
    ]);
    return method === "HEAD" ? head : concat([head, body]);
  }
}

export interface Request extends MessageHead {
  /** Its one `Host`, which only HTTP/1.0 may leave empty. */
  readonly host: string;
  /** With the headers that `Connection` names. */
  readonly asSent: MessageHead;
}

/** Without every header that `unwanted` matches, and with `added`. */
export function withHeaders<Head extends MessageHead>(
  head: Head,
  unwanted: RegExp,
  added: readonly Header[] = [],
): Head {
  return { ...head, headers: [...added, ...head.headers.filter(([name]) => !unwanted.test(name))] };
}

/** A request that no later parser can take for another host's or of another length, or a `Page`. */
export function checkedRequest(head: MessageHead): Request {
  if (!/^1\.[01]$/.test(head.version)) throw new Page(505, "Only HTTP/1 is spoken here.");
  if (head.method === "CONNECT") throw new Page(501, "This is no proxy.");
  const codings = valuesOf(head, "transfer-encoding").join().toLowerCase();
  const hasCoding = valuesOf(head, "transfer-encoding").length > 0;
  if (hasCoding && (codings !== "chunked" || head.version === "1.0")) {
    throw new Page(400, "The length of the request is ambiguous.");
  }
  const hosts = valuesOf(head, "host");
  if (hosts.length > 1 || (hosts.length === 0 && head.version === "1.1")) {
    throw new Page(400, "The request needs exactly one Host.");
  }
  // A whole URL overrules the header (RFC 9112, section 3.2.2).
  const [, authority, path] = /^https?:\/\/([^/?]*)\/?(.*)$/i.exec(head.target) ?? [];
  const [host, target] = path === undefined ? [hosts[0], head.target] : [authority, `/${path}`];
  if ((host !== undefined && !AUTHORITY.test(host)) || !/^\/|^\*$/.test(target)) {
    throw new Page(400, "The host or the path of the request is malformed.");
  }
  // Requests inside h2c would pass unseen, and HTTP/1.0 has no upgrades.
  const protocols = valuesOf(head, "upgrade")
    .filter((each) => head.upgrade && head.version === "1.1" && !/h2c/i.test(each));
  const connection = protocols.length > 0 ? "Upgrade" : head.keepAlive ? "keep-alive" : "close";
  const request = withHeaders(
    withoutHopHeaders(head),
    /^(host|connection|upgrade|http2-settings)$/i,
    [
      ...host === undefined ? [] : [["Host", host] as const],
      // The parser has stopped at this request, so no other can follow a declined h2c.
      ["Connection", head.upgrade && protocols.length === 0 ? "close" : connection],
      ...protocols.map((protocol) => ["Upgrade", protocol] as const),
    ],
  );
  return { ...request, target, host: host ?? "", asSent: head };
}

/** A response as the visitor may have it: with no header of the last hop, nor chunks for HTTP/1.0. */
export function responseFor(request: Request, head: MessageHead): MessageHead {
  if (head.status === 101) return head;
  const cannotChunk = request.version === "1.0" && valuesOf(head, "transfer-encoding").length > 0;
  const mustClose = head.status >= 200 && (request.upgrade || cannotChunk);
  const options = mustClose
    ? ["close"]
    : itemsOf(head, "connection").filter((each) => each === "close" || each === "keep-alive");
  const headers = withoutHopHeaders(head).headers.flatMap(([name, value]): Header[] => {
    if (/^connection$/i.test(name)) return options.splice(0).map((option) => [name, option]);
    const isUnwanted = /^keep-alive$/i.test(name) ||
      (cannotChunk && /^transfer-encoding$/i.test(name));
    return isUnwanted ? [] : [[name, value]];
  });
  if (options.length > 0) headers.unshift(["Connection", "close"]);
  return { ...head, headers, keepAlive: head.keepAlive && !mustClose };
}
