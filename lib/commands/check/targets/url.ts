// A service's URL in its parts, and what the probes share to make a target of one.
import type { UsageError } from "../../../base/errors.ts";
import {
  type Address,
  formatAddress,
  parseHost,
  parseTarget,
  splitHostPort,
} from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import type { CheckTarget } from "../model.ts";

export interface Url {
  readonly kind: string;
  /** The scheme's usual port. */
  readonly port: number;
  readonly tls: boolean;
  /** The scheme. */
  readonly name: string;
  readonly authority: string;
  readonly path: string;
  readonly query: string;
  readonly user?: string;
  readonly password?: string;
  readonly secrets: string[];
  /** Whether its scheme says `+unix` or `+socket`. */
  readonly namesSocket: boolean;
  /** Its reason must repeat no part of the URL, where a misplaced password may be. */
  bad(why: string): UsageError;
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
  if (url.authority.includes(",")) throw url.bad("give each host as its own target, with --any");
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
  const label = `${name}://${authority}${path.replace(/[;&].*|^\/$/s, "")}`;
  return via ? `${label} (${formatAddress(via)})` : label;
}

/** How a URL is read unless its probe has a `readUrl`. */
export const serviceTarget: UrlReader = (url) => {
  const { kind, user, password, secrets } = url;
  const address = ipAddress(url, hostAndPort(url, "localhost"));
  return { kind, label: serviceLabel(url), address, user, password, secrets };
};
