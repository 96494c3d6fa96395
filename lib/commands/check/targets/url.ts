// The URLs of services, as people paste them from a browser or from an application's settings.
import { UsageError } from "../../../base/errors.ts";
import { parseIp } from "../../../base/ip.ts";
import { encode } from "../../../base/text.ts";
import type { CheckTarget, ProbeKind } from "../model.ts";
import { secretParameters, withoutCredentials, withoutSecretParameters } from "../secrets.ts";
import {
  type Address,
  formatAddress,
  parseHost,
  parseTarget,
  splitHostPort,
} from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import { didYouMean } from "../../../cli/suggest.ts";

interface Scheme {
  readonly kind: ProbeKind;
  readonly port: number;
  readonly tls?: boolean;
}

const SCHEMES: Record<string, Scheme> = {
  http: { kind: "http", port: 80 },
  https: { kind: "http", port: 443, tls: true },
  h2c: { kind: "h2", port: 80 },
  h2: { kind: "h2", port: 443, tls: true },
  dns: { kind: "dns", port: 0 },
  postgres: { kind: "postgres", port: 5432 },
  postgresql: { kind: "postgres", port: 5432 },
  mysql: { kind: "mysql", port: 3306 },
  mysql2: { kind: "mysql", port: 3306 },
  mariadb: { kind: "mysql", port: 3306 },
  redis: { kind: "redis", port: 6379 },
  rediss: { kind: "redis", port: 6379, tls: true },
  valkey: { kind: "redis", port: 6379 },
  valkeys: { kind: "redis", port: 6379, tls: true },
};

const SSL_MODES = [
  "disable",
  "allow",
  "prefer",
  "require",
  "no-verify",
  "verify-ca",
  "verify-full",
];

const MAY_HOLD_AT = /[?&](user|username|password|application_name|host|socket)=[^&]*/g;

interface Url extends Scheme {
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

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Where the login ends. Database passwords are often pasted with `/`, `#` or `@` left as it is. */
function endOfLogin(rest: string, { kind }: Scheme): number {
  const beforeQuery = rest.split(/\?[\w.-]+=/)[0];
  const authority = rest.split(/[/?#]/)[0];
  return (kind === "http" ? authority : beforeQuery).lastIndexOf("@");
}

function split(text: string): Url {
  const bad = (why: string) => new UsageError(`bad target '${withoutCredentials(text)}': ${why}`);
  // `jdbc:` and a driver, as in `postgresql+asyncpg`, are for the application.
  const [, written, driver, rest] = /^(?:jdbc:)?([^:+]+)([^:]*):\/\/(.*)$/is.exec(text)!;
  const name = written.toLowerCase();
  if (!Object.hasOwn(SCHEMES, name)) {
    const hint = didYouMean(name, Object.keys(SCHEMES)) || "; HOST:PORT checks any TCP service";
    throw bad(`there is no check for ${name}://${hint}`);
  }
  // Skipping `+tls` as a driver would log in without it. The database checks send no password.
  const addsTls = /\+(tls|ssl)\b/i.test(driver) && !/postgres|mysql/.test(SCHEMES[name].kind);
  const { kind, port, tls = addsTls } = SCHEMES[name];
  const at = endOfLogin(rest, SCHEMES[name]);
  const [, user, password] = at < 0 ? [] : /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, at))!;
  const [, authority, path, query] = /^([^/?#]*)([^?#]*)([^#]*)/s.exec(rest.slice(at + 1))!;
  // Any other `@` may as well be the end of a password that has `?name=` in it.
  const afterLogin = rest.slice(at + 1).replace(MAY_HOLD_AT, "");
  if (kind !== "http" && afterLogin.includes("@")) {
    throw bad("percent-encode its password, and any @ in its query");
  }
  const secrets = [password ?? "", ...secretParameters(query)].flatMap((s) => [s, decoded(s)]);
  return {
    ...{ kind, tls, name, authority, path, query, secrets, bad },
    port: tls && port === 80 ? 443 : port,
    namesSocket: /\+(unix|socket)\b/i.test(driver),
    user: user && decoded(user),
    password: password && decoded(password),
  };
}

function hostAndPort(url: Url, fallbackHost?: string): { host: string; port: number } {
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

function ipAddress(
  url: Url,
  { host, port }: { host: string; port: number },
  tls = url.tls,
): Address {
  if (/^\*?$|^\//.test(host)) throw url.bad("it needs a host");
  if (port === 0) throw url.bad("cannot connect to port 0");
  return { transport: tls ? "tls" : "tcp", host, port };
}

const socketFile = (path: string) => parseTarget(`unix:${path}`, "unix").address;

function httpTarget(url: Url): CheckTarget {
  const { kind, name, authority, user, password, secrets } = url;
  const address = ipAddress(url, hostAndPort(url));
  // The URL parser percent-encodes whatever could break the request line.
  const { pathname, search } = new URL(`http://host${url.path}${url.query}`);
  const shown = url.path || url.query ? pathname + withoutSecretParameters(search) : "";
  secrets.push(...secretParameters(search));
  if (user !== undefined) secrets.push(encode(`${user}:${password ?? ""}`).toBase64());
  const label = `${name}://${authority}${shown}`;
  return { kind, label, address, path: pathname + search, user, password, secrets };
}

function h2Target(url: Url): CheckTarget {
  if (url.user !== undefined || url.path.length > 1 || url.query) {
    throw url.bad("a PING has no path or login; to request a page, use http:// or https://");
  }
  const label = `${url.name}://${url.authority}`;
  return { kind: "h2", label, address: ipAddress(url, hostAndPort(url)), secrets: [] };
}

function dnsTarget(url: Url): CheckTarget {
  const { host, port } = hostAndPort(url);
  if (port !== 0 || url.user !== undefined || url.path.length > 1 || url.query) {
    throw url.bad("write dns://NAME, which asks the system's resolver");
  }
  if (/^\*?$|^\//.test(host) || parseIp(host)) throw url.bad("it needs a name to look up");
  const address: Address = { transport: "tcp", host, port };
  return { kind: "dns", label: `dns://${url.authority}`, address, secrets: [] };
}

/** The query is left out, as it may hold a password under any name. `via` is where it led. */
function databaseLabel({ name, authority, path }: Url, via?: Address): string {
  const label = `${name}://${authority}${path.replace(/[;&].*|^\/$/s, "")}`;
  return via ? `${label} (${formatAddress(via)})` : label;
}

/** libpq's rules: the query overrides the rest, and a host that is a path is a socket's folder. */
function postgresTarget(url: Url): CheckTarget {
  const query = new URLSearchParams(url.query);
  const given = hostAndPort(url, "localhost");
  let { host, port } = given;
  try {
    const named = query.get("hostaddr") ?? query.get("host");
    if (named) host = named.startsWith("/") ? named : parseHost(named);
    if (query.get("port")) port = parsePort(query.get("port")!);
  } catch {
    throw url.bad("its host= or port= is not valid");
  }
  const mode = query.get("sslmode") ?? (query.get("ssl") === "true" ? "require" : "prefer");
  if (!SSL_MODES.includes(mode)) throw url.bad(`sslmode takes ${SSL_MODES.join(", ")}`);
  const tls = SSL_MODES.indexOf(mode) >= SSL_MODES.indexOf("require");
  const root = query.get("sslrootcert") || undefined;
  const address = host.startsWith("/")
    ? socketFile(`${host}/.s.PGSQL.${port}`)
    : ipAddress(url, { host, port }, tls);
  const user = query.get("user") || url.user || Deno.env.get("PGUSER") || "postgres";
  const database = query.get("dbname") ?? decoded(url.path.slice(1));
  if ((user + database).includes("\0")) throw url.bad("a user or database cannot hold %00");
  const checksChain = mode === "verify-ca" || (mode === "require" && root !== undefined);
  const moved = host !== given.host || port !== given.port;
  return {
    ...{ kind: "postgres", address, user, database, secrets: url.secrets },
    label: databaseLabel(url, moved ? address : undefined),
    trust: {
      verify: mode === "verify-full" ? "all" : checksChain ? "chain" : "nothing",
      caFile: root === "system" ? undefined : root,
    },
  };
}

function mysqlOrRedisTarget(url: Url): CheckTarget {
  const { kind, secrets } = url;
  const query = new URLSearchParams(url.query);
  const socket = kind === "mysql"
    ? query.get("socket") ?? query.get("unix_socket")
    : url.namesSocket && !url.authority && decoded(url.path);
  const address = socket ? socketFile(socket) : ipAddress(url, hostAndPort(url, "localhost"));
  const label = databaseLabel(url, socket ? address : undefined);
  if (kind === "mysql") return { kind, label, address, secrets };
  // redis-cli takes a login with no colon in it for a password.
  const [user, password] = url.password === undefined
    ? [undefined, url.user || (query.get("password") ?? undefined)]
    : [url.user, url.password || undefined];
  const unverified = /^(cert_)?none$/i.test(query.get("ssl_cert_reqs") ?? "");
  return {
    ...{ kind, label, address, user, password, holdsOpen: true },
    secrets: [...secrets, password ?? ""],
    trust: { verify: unverified ? "nothing" : "all" },
  };
}

function targetOf(url: Url): CheckTarget {
  switch (url.kind) {
    case "http":
      return httpTarget(url);
    case "h2":
      return h2Target(url);
    case "dns":
      return dnsTarget(url);
    case "postgres":
      return postgresTarget(url);
    default:
      return mysqlOrRedisTarget(url);
  }
}

export function parseServiceUrl(text: string): CheckTarget {
  const url = split(text);
  const target = targetOf(url);
  if (!url.namesSocket || target.address.transport === "unix") return target;
  throw url.bad("it names no socket file that netrex can find; unix:PATH checks any");
}
