// The control port: its socket, its guards, and the way from a request to a handler.
import { concat } from "../base/bytes.ts";
import { formatSocketAddress, type SocketAddress } from "../base/endpoint.ts";
import { causeOf, failedTo, Failure, UsageError } from "../base/errors.ts";
import { plainHost } from "../base/ip.ts";
import { decodeText, withoutPasswords } from "../base/text.ts";
import { formatAddress } from "../net/address/address.ts";
import { BACKLOG, listenerOver } from "../net/listen/acceptor.ts";
import { bindAll } from "../net/listen/bind.ts";
import { bindSocketFile } from "../net/unix/socket_file.ts";
import { type Handler, json, type Paths } from "./api/handler.ts";
import { NATIVE_PATHS } from "./api/native.ts";
import { TUNNEL_PATHS } from "./api/tunnels.ts";
import { TOXIPROXY_PATHS } from "./api/toxiproxy.ts";
import { PAGE_PATHS } from "./api/page.ts";
import { serveConnections } from "./connections.ts";
import type { RouteTable } from "../engine/route_table.ts";
import { isBrowser, refuseOtherSites, requireToken } from "./guard.ts";
import { MAX_BODY_BYTES, parseJson } from "./input.ts";
import { Rejection } from "../engine/rejection.ts";
import type { ControlSettings } from "./settings.ts";

const SAFE_HEADERS = {
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; " +
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
};

const TABLES = [PAGE_PATHS, NATIVE_PATHS, TUNNEL_PATHS, TOXIPROXY_PATHS];

function stepsOf(url: string): string[] {
  try {
    // Not `URL`, which would refuse a request for its Host alone.
    const path = /^[^/]*\/\/[^/]*([^?#]*)/.exec(url)![1];
    return path.split("/").filter(Boolean).map(decodeURIComponent);
  } catch {
    throw new UsageError("the path has a bad percent-escape");
  }
}

function find(method: string, steps: string[]): [Paths, Handler, string[]] {
  for (const table of TABLES) {
    for (const [path, methods] of Object.entries(table)) {
      const pattern = path.split("/").filter(Boolean);
      if (pattern.length !== steps.length) continue;
      if (!pattern.every((step, at) => step === "*" || step === steps[at])) continue;
      const asked = method === "HEAD" ? "GET" : method;
      if (!Object.hasOwn(methods, asked)) {
        throw new Rejection(405, `this path takes ${Object.keys(methods).join(", ")}`);
      }
      return [table, methods[asked], steps.filter((_, at) => pattern[at] === "*")];
    }
  }
  throw new Rejection(404, "no such path");
}

async function readBody({ body, headers }: Request): Promise<string> {
  const tooLarge = () => new Rejection(413, "the body is larger than the limit of 1 MiB");
  if (Number(headers.get("content-length")) > MAX_BODY_BYTES) throw tooLarge();
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const part of body?.values({ preventCancel: true }) ?? []) {
    if ((size += part.length) > MAX_BODY_BYTES) throw tooLarge();
    parts.push(part);
  }
  return decodeText(concat(parts));
}

async function answer(request: Request, routes: RouteTable, settings: ControlSettings) {
  const { headers, method } = request;
  refuseOtherSites(headers, settings);
  const [table, handler, names] = find(method, stepsOf(request.url));
  if (table === TOXIPROXY_PATHS && isBrowser(headers)) {
    throw new Rejection(403, "User agent not allowed");
  }
  if (table !== PAGE_PATHS) await requireToken(headers, settings);
  const text = await readBody(request).catch((error) => {
    throw error instanceof Rejection ? error : new UsageError("the body was cut short");
  });
  const body = (ifEmpty?: unknown) =>
    text === "" && ifEmpty ? ifEmpty : parseJson(text, "bad request body: it");
  const query = new URLSearchParams(/\?([^#]*)/.exec(request.url)?.[1]);
  const handle = () => handler({ routes, settings, headers, names, query, body });
  return await (method === "GET" ? handle() : routes.inTurn(handle));
}

function refusal(error: unknown, { reporter }: RouteTable): Response {
  // A failure here is a port that could not be had.
  const status = error instanceof Rejection
    ? error.status
    : error instanceof UsageError
    ? 400
    : error instanceof Failure
    ? 409
    : 500;
  if (status === 500) reporter.error(`internal error: ${causeOf(error)}`);
  return json({ error: withoutPasswords(causeOf(error)), status }, status);
}

/** toxiproxy's replies each have one, of 20 such characters. */
const requestId = () => crypto.getRandomValues(new Uint8Array(10)).toHex();

function accepting(listener: Deno.Listener, local: SocketAddress) {
  return {
    local,
    accept: () => listener.accept().then((conn) => ({ conn, reset: () => conn.close() })),
    close: () => listener.close(),
  };
}

async function bind({ address }: ControlSettings) {
  if (address.transport === "unix") {
    const { socket } = bindSocketFile(
      address.host,
      (path) => Deno.listen({ transport: "unix", path }),
    );
    const local: SocketAddress = { host: address.host };
    return { sockets: [accepting(socket, local)], addresses: [local] };
  }
  return await bindAll(address, undefined, ({ host, port }) => {
    const listener = Deno.listen({ hostname: host, port, tcpBacklog: BACKLOG });
    return accepting(listener, { host: plainHost(host), port: listener.addr.port });
  });
}

/** Serves until the process exits, so that a fault can still be lifted while connections drain. Gives its URL. */
export async function serveControl(routes: RouteTable, settings: ControlSettings): Promise<string> {
  const { reporter } = routes;
  const bound = await bind(settings).catch((error) => {
    throw failedTo(`open the control port ${formatAddress(settings.address)}`, error);
  });
  const listener = listenerOver("HTTP", bound, reporter);
  serveConnections(listener, settings.maxConnections, async (request) => {
    const response = await answer(request, routes, settings)
      .catch((error) => refusal(error, routes));
    for (const [name, value] of Object.entries(SAFE_HEADERS)) response.headers.set(name, value);
    response.headers.set("x-toxiproxy-request-id", requestId());
    return response;
  });
  const [first] = bound.addresses;
  const address = formatSocketAddress(first);
  if (settings.isUnguarded) {
    reporter.warn(`anyone who can reach ${address} can open forwards from this host`);
  }
  const url = first.port === undefined ? `unix:${address}` : `http://${address}`;
  reporter.event("control", `Control at ${url}`, { url, address, ...first });
  return url;
}
