import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { UsageError } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import { encode, withoutPasswords } from "../../base/text.ts";
import { LINUX, WINDOWS } from "../../os/platform.ts";
import type { Location } from "../driver.ts";
import { parsePipePath } from "../pipe/path.ts";
import { type Transport, TRANSPORTS } from "../transports.ts";
import { parsePort, startsWithPort } from "./ports.ts";
import { ANY_HOST, EACH_HOST, LOOPBACK_HOST } from "./resolve.ts";

export interface Address extends Location {
  readonly transport: Transport;
}

export interface Target {
  readonly address: Address;
  /** `ANY_HOST` or port 0 leaves that part to the system. */
  readonly source?: Required<SocketAddress>;
  readonly copies: number;
}

export const MAX_COPIES = 10_000;
const MAX_SOCKET_PATH = LINUX ? 107 : 103;

export function formatAddress({ transport, host, port, path }: Address): string {
  if (TRANSPORTS[transport].over === "unix") return `${transport}:${host}`;
  const scheme = transport === "tcp" ? "" : `${transport}://`;
  return scheme + formatSocketAddress({ host, port }) + (path ? withoutQuery(path) : "");
}

/** A query often holds a token. */
function withoutQuery(text: string): string {
  return withoutPasswords(text).replace(/\?.*/s, "?...");
}

/** The commonest form, read without the patterns below: compiling those shows in a short run. */
function plainAddress(text: string, transport: Transport): Address | undefined {
  const { over, defaultPort } = TRANSPORTS[transport];
  const [host, digits, extra] = text.split(":");
  const port = Number(digits);
  const isPlain = over !== "unix" && !defaultPort && extra === undefined &&
    String(port & 0xffff) === digits && (host === LOOPBACK_HOST || parseIp(host));
  return isPlain ? { transport, host, port } : undefined;
}

/** `bareHost` is where a port alone listens. */
export function parseListen(text: string, transport: Transport, bareHost: string): Address {
  return plainAddress(text, transport) ?? parseAddress(text, transport, (rest) => {
    if (rest === ANY_HOST) return [ANY_HOST, "0"];
    if (rest.includes(":")) return splitHostPort(rest);
    return rest.includes(".") ? [rest, undefined] : [bareHost, rest];
  });
}

/** `bareHost` is where a port alone connects; without it, a target needs a host. */
export function parseTarget(text: string, transport: Transport, bareHost?: string): Target {
  const address = plainAddress(text, transport);
  if (address?.port) return { address, copies: 1, source: undefined };
  return parseAnyTarget(text.trim(), transport, bareHost);
}

function parseAnyTarget(text: string, transport: Transport, bareHost?: string): Target {
  const named = schemeOf(text)?.transport ?? transport;
  if (TRANSPORTS[named].over === "unix") {
    return { address: parseAddress(text, transport, splitHostPort), copies: 1 };
  }
  const bad = (why: string) => new UsageError(`bad target '${withoutQuery(text)}': ${why}`);
  const [, before, sourceText, after] = /^(\w+:\/\/)?(?:([^=/?]*)=)?(.*)$/s.exec(text)!;
  const [, main, copiesText, path] = /^((?:\w+:\/\/)?[^/]*:\d+|\d+|[^/]*:[a-z-]+)x(\d+)([/?].*)?$/i
    .exec(after) ?? [];
  const copies = Number(copiesText ?? 1);
  if (copies < 1 || copies > MAX_COPIES) throw bad(`xN takes 1 to ${MAX_COPIES} connections`);
  const address = parseAddress(
    (before ?? "") + (main ? main + (path ?? "") : after),
    transport,
    (rest) => bareHost && /^\d+$/.test(rest) ? [bareHost, rest] : splitHostPort(rest),
  );
  if (TRANSPORTS[address.transport].over !== "unix") {
    if (address.host === ANY_HOST || address.host === EACH_HOST) {
      throw bad("it needs a host; to listen there, use -l");
    }
    if (address.port === 0) throw bad("cannot connect to port 0");
  }
  return {
    address,
    copies,
    source: sourceText === undefined ? undefined : parseSource(sourceText),
  };
}

function parseSource(text: string): Required<SocketAddress> {
  const [host, port] = splitHostPort(text.trim());
  return { host: parseHost(host || ANY_HOST), port: parsePort(port ?? "0") };
}

const rowNamed = (name: string) =>
  Object.hasOwn(TRANSPORTS, name) ? TRANSPORTS[name as Transport] : undefined;

function schemeOf(text: string): { transport: Transport; rest: string } | undefined {
  const [, scheme, rest] = /^([a-z][\w+.-]*):(.*)$/is.exec(text) ?? [];
  if (scheme === undefined) return undefined;
  const transport = scheme.toLowerCase() as Transport;
  const row = rowNamed(transport);
  if (row?.over === "unix" && (row.takesAnyPath || !startsWithPort(rest))) {
    // Written as a URL, it may have a login and a query, which are for the application.
    return { transport, rest: /^\/\/(?:[^/]*@)?(\/[^?]*)/s.exec(rest)?.[1] ?? rest };
  }
  if (!rest.startsWith("//")) return undefined;
  if (row) return { transport, rest: rest.slice(2) };
  const names = Object.entries(TRANSPORTS);
  const known = [
    ...names.filter(([, { over }]) => over !== "unix").map(([name]) => `${name}://`),
    ...names.filter(([, { over }]) => over === "unix").map(([name]) => `${name}:`),
  ].join(", ").replace(/, (?=\S+$)/, " or ");
  const web = /^https?$/.test(transport) ? " (for a web server, write HOST:PORT)" : "";
  throw new UsageError(
    `unknown transport '${transport}://' in '${withoutQuery(text)}'; use ${known}${web}`,
  );
}

type HostAndPort = [host: string, port: string | undefined];

function parseAddress(
  text: string,
  fallback: Transport,
  split: (authority: string) => HostAndPort,
): Address {
  text = text.trim();
  const { transport, rest } = schemeOf(text) ?? { transport: fallback, rest: text };
  const { over, defaultPort } = TRANSPORTS[transport];
  if (transport === "npipe") return { transport, host: parsePipePath(rest), port: 0 };
  if (over === "unix") return { transport, host: parseSocketPath(rest), port: 0 };
  const bad = (why: string) => new UsageError(`bad address '${withoutQuery(text)}': ${why}`);
  const [, authority, path] = /^([^/?]*)(.*)$/s.exec(rest)!;
  if (authority.includes("@")) throw bad("it takes no user or password");
  if (!defaultPort && !/^\/*$/.test(path)) {
    throw bad(
      `${transport} takes no path${authority ? "" : `; for a socket file, use unix:${path}`}`,
    );
  }
  if (/[^!-~]/.test(path)) throw bad("percent-encode spaces and other characters in its path");
  const [host, port] = split(authority);
  if (port === undefined && !defaultPort) throw bad("the port is missing; write HOST:PORT");
  return {
    transport,
    host: parseHost(host),
    port: port === undefined ? defaultPort! : parsePort(port),
    ...(defaultPort && { path: path.startsWith("/") ? path : `/${path}` }),
  };
}

export function splitHostPort(text: string): HostAndPort {
  const match = /^\[([^\]]+)\](?::(.*))?$|^([^:[\]]*)(?::([^:]*))?$/s.exec(text);
  if (match) return [match[1] ?? match[3], match[2] ?? match[4]];
  throw new UsageError(`bad address '${text}': an IPv6 address goes in brackets, as in [::1]:80`);
}

/** Checks a host name or IP literal, which may be in brackets. */
export function parseHost(text: string): string {
  const host = text.trim().replace(/^\[(.*)\]$/, "$1");
  if (host === ANY_HOST || host === EACH_HOST || (parseIp(host) && !/\s/.test(host))) return host;
  // The usual name needs no spelling out, and the pattern below takes a millisecond to compile.
  if (
    /^[a-z0-9_.-]{1,253}$/.test(host) && /(^|\.)[a-z][^.]*$/.test(host) && !host.includes("xn--")
  ) {
    return host;
  }
  // The URL parser spells out international names, and short IPv4 forms such as 127.1.
  const name = /^[\p{L}\p{M}\p{N}_.-]{1,253}$/u.test(host) && URL.parse(`http://${host}`)?.hostname;
  if (!name) throw new UsageError(`bad host '${text}': it is neither a name nor an IP address`);
  return name;
}

function parseSocketPath(text: string): string {
  const path = text.replace(/(?<=.)\/+$/, "");
  const bad = (why: string) => new UsageError(`bad socket path '${text}': ${why}`);
  if (WINDOWS) throw bad("Unix sockets are not available on Windows; a named pipe is npipe:NAME");
  if (path === "" || path === "@") throw bad("it is empty");
  if (path.startsWith("@") && !LINUX) throw bad("abstract names are available on Linux only");
  if (encode(path).length > MAX_SOCKET_PATH) throw bad(`the limit is ${MAX_SOCKET_PATH} bytes`);
  return path;
}
