// The opening handshake of a WebSocket (RFC 6455, section 4), over any wire.
import { Failure, ignore } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import type { Location } from "../driver.ts";
import {
  formatHead,
  type Head,
  type Header,
  hostHeader,
  readHead,
  statusOf,
} from "../http/head.ts";
import type { Upgraded } from "./connection.ts";

const KEY_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const UPGRADE: Header[] = [["Upgrade", "websocket"], ["Connection", "Upgrade"]];
const VERSION: Header = ["Sec-WebSocket-Version", "13"];
const HALF_CLOSE: Header = ["Netrex-Half-Close", "empty-text"];

async function acceptanceOf(key: string): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-1", encode(key + KEY_SUFFIX))).toBase64();
}

function has({ headers }: Head, [name, value]: Header): boolean {
  const list = headers.get(name.toLowerCase()) ?? "";
  return list.split(",").some((item) => item.trim().toLowerCase() === value.toLowerCase());
}

export async function requestUpgrade(
  inner: Wire,
  { host, port, path = "/" }: Location,
  usualPort: number,
  extra: readonly Header[],
): Promise<Upgraded> {
  const key = crypto.getRandomValues(new Uint8Array(16)).toBase64();
  const named: Header[] = extra.some(([name]) => name.toLowerCase() === "host")
    ? []
    : [["Host", hostHeader({ host, port }, usualPort)]];
  const own: Header[] = [...UPGRADE, VERSION, ["Sec-WebSocket-Key", key], HALF_CLOSE];
  const requestLine = `GET ${path.replace(/#.*/, "")} HTTP/1.1`;
  await writeAll(inner, formatHead(requestLine, [...named, ...extra, ...own]));

  const [head, wire] = await readHead(inner, "response");
  if (head.start[1] !== "101") {
    throw new Failure(`the server refused the WebSocket upgrade: ${statusOf(head)}`);
  }
  const isAccepted = UPGRADE.every((header) => has(head, header)) &&
    head.headers.get("sec-websocket-accept") === await acceptanceOf(key);
  if (!isAccepted) throw new Failure("the server's answer is not a valid WebSocket upgrade");
  if (head.headers.get("sec-websocket-extensions")) {
    throw new Failure("the server chose a WebSocket extension that was not offered");
  }
  return { wire, isServer: false, halfCloses: has(head, HALF_CLOSE) };
}

/** The Host header is no guide: a foreign page can point its own name at this machine. */
function isWelcome(origin: string, allowed: readonly string[]): boolean {
  if (allowed.includes("*") || allowed.includes(origin.toLowerCase())) return true;
  const host = URL.parse(origin)?.hostname.replace(/^\[|\]$/g, "") ?? "";
  return host === "localhost" || isLoopback(host);
}

type Refusal = [status: string, why: string];

/** A listener at `/` takes any path, and one with no query takes any query. */
function refusalOf(head: Head, path: string, origins: readonly string[]): Refusal | undefined {
  const [method, target, version] = head.start;
  const [asked] = target.split("?");
  const origin = head.headers.get("origin");
  if (method !== "GET" || version !== "HTTP/1.1" || !UPGRADE.every((each) => has(head, each))) {
    return ["426 Upgrade Required", "the request is not a WebSocket upgrade"];
  }
  if (!has(head, VERSION)) return ["426 Upgrade Required", "only WebSocket version 13 is spoken"];
  if (!/^[+/\w]{22}==$/.test(head.headers.get("sec-websocket-key") ?? "")) {
    return ["400 Bad Request", "the request has no valid Sec-WebSocket-Key"];
  }
  if (origin !== undefined && !isWelcome(origin, origins)) {
    return ["403 Forbidden", `pages from ${origin.slice(0, 100)} need --ws-origin`];
  }
  if (path !== "/" && (path.includes("?") ? target : asked) !== path) {
    return ["404 Not Found", `nothing is served at ${asked.slice(0, 100)}`];
  }
}

export async function acceptUpgrade(
  inner: Wire,
  path: string,
  origins: readonly string[],
): Promise<Upgraded> {
  const [head, wire] = await readHead(inner, "request");
  const [status, why] = refusalOf(head, path, origins) ?? [];
  if (why) {
    const headers: Header[] = [UPGRADE[0], VERSION, ["Connection", "close"], [
      "Content-Length",
      "0",
    ]];
    await writeAll(wire, formatHead(`HTTP/1.1 ${status}`, headers))
      .then(() => wire.closeWrite()).catch(ignore);
    throw new Failure(why);
  }
  const halfCloses = has(head, HALF_CLOSE);
  const acceptance = await acceptanceOf(head.headers.get("sec-websocket-key")!);
  const headers: Header[] = [...UPGRADE, ["Sec-WebSocket-Accept", acceptance]];
  if (halfCloses) headers.push(HALF_CLOSE);
  // Browsers give up unless one of their subprotocols is chosen, and the bytes pass either way.
  const [subprotocol] =
    /^[\w!#$%&'*+.^`|~-]+/.exec(head.headers.get("sec-websocket-protocol") ?? "") ?? [];
  if (subprotocol) headers.push(["Sec-WebSocket-Protocol", subprotocol]);
  await writeAll(wire, formatHead("HTTP/1.1 101 Switching Protocols", headers));
  return { wire, isServer: true, halfCloses };
}
