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
import { withoutCredentials } from "./secrets.ts";

/** Its reason must repeat no part of the target, where a misplaced password may be. */
export class BadTarget extends UsageError {
  constructor(text: string, readonly why: string) {
    super(`bad target '${withoutCredentials(text)}': ${why}`);
  }
}

/** What the flags add to a URL. */
export interface UrlContext {
  /** Whether a driver will log in, for `--query`. */
  readonly logsIn?: boolean;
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
  /** Whether it is written for a Java or .NET driver, which reads no `PG…` variables. */
  readonly managed: boolean;
  /** One host, with its port if it has one. */
  readonly authority: string;
  readonly path: string;
  readonly query: string;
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

/** The first of these parameters that the query has. Case, `_` and `-` in a name do not count. */
export function parameter({ query }: Pick<Url, "query">, ...names: string[]): string | undefined {
  const given = new Map([...new URLSearchParams(query.replaceAll("+", "%2B"))]
    .map(([name, value]) => [name.toLowerCase().replace(/[_-]/g, ""), value]));
  return names.map((name) => given.get(name)).find(Boolean);
}

export const isTrue = (value: string | undefined): boolean =>
  /^(true|yes|on|1)$/i.test(value ?? "");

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

/** How a URL is read unless its probe has a `readUrl`. */
export const serviceTarget: UrlReader = (url) => {
  const { kind, user, password, secrets } = url;
  const address = ipAddress(url, hostAndPort(url, "localhost"));
  return { kind, label: serviceLabel(url), address, user, password, secrets };
};
