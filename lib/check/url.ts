// A service's URL in its parts, and what the probes share to make a target of one.
import { UsageError } from "../base/errors.ts";
import {
  type Address,
  formatAddress,
  parseHost,
  parseTarget,
  splitHostPort,
} from "../net/address/address.ts";
import { parsePort } from "../net/address/ports.ts";
import type { CheckTarget } from "./model.ts";
import type { Parameters } from "./parameters.ts";
import { withoutCredentials } from "./secrets.ts";
import { readTls, type TlsUrl } from "./url_tls.ts";

const MAX_HOSTS = 64;

/** Its reason must repeat no part of the target, where a misplaced password may be. */
export class BadTarget extends UsageError {
  constructor(text: string, readonly why: string) {
    super(`bad target '${withoutCredentials(text)}': ${why}`);
  }
}

/** What the flags add to a URL. */
export interface UrlContext extends Pick<TlsUrl, "logsIn" | "hasCa" | "hasCert"> {
  readonly follows?: boolean;
  readonly socket?: Address;
}

export interface Url extends UrlContext {
  readonly kind: string;
  /** The scheme. */
  readonly name: string;
  /** What follows the scheme's name, as in `+asyncpg`, in lower case. */
  readonly suffix: string;
  /** The scheme's usual port. */
  readonly port: number;
  readonly tls: boolean;
  /** The usual port if a setting turns TLS on. */
  readonly tlsPort: number;
  /** Whether it is written for a Java or .NET driver, which reads no `PG…` variables. */
  readonly managed: boolean;
  /** One host, with its port if it has one. */
  readonly authority: string;
  readonly path: string;
  readonly query: string;
  /** The settings in its query. The hosts of one URL share them. */
  readonly parameters: Parameters;
  readonly fragment: string;
  readonly user?: string;
  readonly password?: string;
  readonly secrets: string[];
  /** Whether its scheme says `+unix` or `+socket`. */
  readonly namesSocket: boolean;
  bad(why: string): BadTarget;
}

export type UrlReader = (url: Url) => CheckTarget;

export function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function hostAndPort(url: Url, fallbackHost?: string): { host: string; port: number } {
  try {
    const [host, port] = splitHostPort(url.authority);
    const name = decoded(host) || fallbackHost;
    return {
      host: name?.startsWith("/") ? name : parseHost(name ?? ""),
      port: port ? parsePort(port) : url.port,
    };
  } catch {
    const hint = /@/.test(url.path + url.query) ? "; percent-encode the password" : "";
    throw url.bad(`it has no valid HOST or HOST:PORT${hint}`);
  }
}

export function ipAddress(
  url: Url,
  { host, port }: { host: string; port: number },
  tls = url.tls,
): Address {
  if (/^\*?$|^\//.test(host)) throw url.bad("it needs a host");
  if (port === 0) throw url.bad("cannot connect to port 0");
  return { transport: tls ? "tls" : "tcp", host, port };
}

export const socketFile = (path: string) => parseTarget(`unix:${path}`, "unix").address;

/** The query is left out, as it may hold a password under any name. `via` is where it led. */
export function serviceLabel({ name, authority, path }: Url, via?: Address): string {
  const label = `${name}://${authority}${path.replace(/[;&].*|[^/]*=.*/s, "").replace(/^\/$/, "")}`;
  return via ? `${label} (${formatAddress(via)})` : label;
}

/** Where to connect: to the URL's host, or else to a socket file, with any TLS inside it. */
export function route(
  url: Url,
  tls: boolean,
  socket?: string,
): Pick<CheckTarget, "address" | "socket"> {
  if (socket && !tls) return { address: socketFile(socket) };
  const authority = /^(%2f|\/)/i.test(url.authority) ? "" : url.authority;
  const place = hostAndPort(
    { ...url, port: tls ? url.tlsPort : url.port, ...socket && { authority } },
    "localhost",
  );
  return { address: ipAddress(url, place, tls), socket: socket ? socketFile(socket) : undefined };
}

/** How a URL is read unless its probe has a `readUrl`. */
export function serviceTarget(
  url: Url,
  { socket, tlsByDefault }: { socket?: string; tlsByDefault?: boolean } = {},
): CheckTarget {
  const { kind, user, password, secrets } = url;
  const { tls, trust } = readTls(url, tlsByDefault);
  const label = serviceLabel(url);
  return { kind, label, ...route(url, tls, socket), user, password, secrets, trust };
}

/** The target for a URL that lists several hosts. */
export function anyOf(url: Url, authorities: string[], hosts: CheckTarget[]): CheckTarget {
  if (hosts.length > MAX_HOSTS) throw url.bad(`it has more than ${MAX_HOSTS} hosts`);
  const authority = authorities.map((each) => each.trim()).join(",");
  return { ...hosts[0], hosts, label: serviceLabel({ ...url, authority }) };
}
