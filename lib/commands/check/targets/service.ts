// The targets that name a service, as people paste them from a browser or an application's settings.
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";
import { didYouMean } from "../../../cli/suggest.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import type { CheckTarget } from "../../../check/model.ts";
import { PROBES } from "../../../check/probes/table.ts";
import { secretParameters, withoutSecretParameters } from "../../../check/secrets.ts";
import { asUrl } from "./connection_string.ts";
import {
  BadTarget,
  decoded,
  parameter,
  serviceLabel,
  serviceTarget,
  socketFile,
  type Url,
  type UrlContext,
} from "../../../check/url.ts";

export { rejoined } from "./connection_string.ts";

const MAX_HOSTS = 64;

type Scheme = Pick<Url, "kind" | "port" | "tls">;

const SCHEMES: Record<string, Scheme> = {};
for (const [kind, { schemes = {}, tlsSchemes = {} }] of Object.entries(PROBES)) {
  for (const [name, port] of Object.entries(schemes)) SCHEMES[name] = { kind, port, tls: false };
  for (const [name, port] of Object.entries(tlsSchemes)) SCHEMES[name] = { kind, port, tls: true };
}

const MAY_HOLD_AT = /[?&](user|username|password|application_?name|host|socket)=[^&]*/gi;

/** Where the login ends. Database passwords are often pasted with `/`, `#` or `@` left as it is. */
function endOfLogin(rest: string, { kind }: Scheme): number {
  const beforeQuery = rest.split(/(?:\?|\/[\w.-]*;)[\w.-]+=/)[0];
  const authority = rest.split(/[/?#]/)[0];
  return (kind === "http" ? authority : beforeQuery).lastIndexOf("@");
}

/** `jdbc:`, a mode as in `mysql:replication:`, and a driver as in `+asyncpg` are for the application. */
const URL_PARTS =
  /^((?:jdbc|r2dbc):(?:pool:)?)?([a-z][\w.-]*)(\+[\w+.-]*)?(?::[a-z]+)?:\/\/(.*)$/is;

function split(text: string, shown: string): Url {
  const bad = (why: string) => new BadTarget(shown, why);
  const [, prefix, written, driver = "", list] = URL_PARTS.exec(text)!;
  // NATS and Kafka repeat the scheme, and any login, for each host.
  const repeated = new RegExp(`, *${RegExp.escape(written + driver)}://([^,]*@)?`, "g");
  const rest = /^https?$/i.test(written) ? list : list.replace(repeated, ",");
  const [name, suffix] = [written.toLowerCase(), driver.toLowerCase()];
  // Ecto's URL is the same for each of its databases.
  const scheme = name !== "ecto" ? name : /:3306(\/|$)/.test(rest) ? "mysql" : "postgres";
  if (!Object.hasOwn(SCHEMES, scheme)) {
    const hint = didYouMean(name, Object.keys(SCHEMES)) || "; HOST:PORT checks any TCP service";
    throw bad(`there is no check for ${name}://${hint}`);
  }
  const { kind, port } = SCHEMES[scheme];
  // Skipping `+tls` as a driver would log in without it.
  const tls = SCHEMES[scheme].tls || /\+(tls|ssl|starttls)\b/.test(suffix);
  const at = endOfLogin(rest, SCHEMES[scheme]);
  const [, user, password] = at < 0 ? [] : /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, at))!;
  const [, authority, path, query] = /^([^/?#]*)([^?#]*)([^#]*)/s.exec(rest.slice(at + 1))!;
  // Any other `@` may as well be the end of a password that has `?name=` in it.
  const afterLogin = rest.slice(at + 1).replace(MAY_HOLD_AT, "");
  if (kind !== "http" && afterLogin.includes("@")) {
    throw bad("percent-encode its password, and any @ in its query");
  }
  const secrets = [password ?? "", ...secretParameters(query)].flatMap((s) => [s, decoded(s)]);
  const [tlsPort = port] = tls && !SCHEMES[scheme].tls
    ? Object.values(PROBES[kind].tlsSchemes ?? {})
    : [];
  return {
    ...{ kind, tls, name, suffix, authority, path, query, secrets, bad },
    port: tlsPort,
    managed: prefix !== undefined,
    namesSocket: /\+(unix|socket)\b/.test(suffix),
    user: user && decoded(user),
    password: password && decoded(password),
  };
}

/** One for each host. libpq's lists may also be in the query, as in `?host=a,b&port=1,2`. */
function eachHost(url: Url): Url[] {
  const [hosts, ports] = [["hostaddr", "host"], ["port"]]
    .map((names) => (url.kind === "postgres" && parameter(url, ...names) || "").split(","));
  if (hosts.length === 1) {
    return url.authority.split(",").map((authority) => ({ ...url, authority: authority.trim() }));
  }
  if (ports.length > 1 && ports.length !== hosts.length) {
    throw url.bad("it needs one port, or one for each host");
  }
  const query = url.query.replace(/(?<=[?&])(host|hostaddr|port)=[^&]*/gi, "");
  return hosts.map((host, at) => {
    const port = ports[at] ?? ports[0];
    const name = host.includes(":") && host[0] !== "[" ? `[${host}]` : encodeURIComponent(host);
    return { ...url, query, authority: port ? `${name}:${port}` : name };
  });
}

/** `shown` is what the user wrote, if `text` was made from that. */
export async function parseServiceUrl(
  text: string,
  context: UrlContext = {},
  shown = text,
): Promise<CheckTarget> {
  const url = { ...split(text, shown), ...context };
  const { name, takes, dialsNothing } = PROBES[url.kind];
  const { readUrl = serviceTarget } = await PROBES[url.kind].load();
  const urls = eachHost(url);
  if (urls.length > MAX_HOSTS) throw url.bad(`it has more than ${MAX_HOSTS} hosts`);
  if (urls.length > 1 && (dialsNothing || takes?.includes("--follow"))) {
    throw url.bad("give each host as its own target, with --any");
  }
  if (urls.length > 1 && urls.some(({ authority }) => !authority)) {
    throw url.bad("one of its hosts is empty");
  }
  const hosts = urls.map((each) => ({ ...readUrl(each), scheme: url.name + url.suffix }));
  if (url.namesSocket && !hosts[0].socket && hosts[0].address.transport !== "unix") {
    throw url.bad("it names no socket file that netrex can find; unix:PATH checks any");
  }
  const authority = urls.map((each) => each.authority).join(",");
  const target = hosts.length > 1
    ? { ...hosts[0], hosts, label: serviceLabel({ ...url, authority }) }
    : hosts[0];
  return url.name === "ecto" ? { ...target, label: `${target.label} (taken for ${name})` } : target;
}

function fileTarget(text: string): CheckTarget {
  const [, inUrl, plain] = /^file:(?:\/\/(?:localhost)?(\/[^?]*).*|(.*))$/s.exec(text)!;
  const path = inUrl ? decoded(inUrl).replace(/^\/(?=[a-z]:\/)/i, "") : plain;
  if (!path || path.includes("\0")) {
    throw new BadTarget(text, "it needs a path, as in file:ready.txt");
  }
  return {
    kind: "file",
    label: `file:${withoutSecretParameters(path)}`,
    address: { transport: "unix", host: path, port: 0 },
    secrets: [],
  };
}

type AddressReader = (text: string) => CheckTarget[];

async function readText(
  text: string,
  context: UrlContext,
  readAddress: AddressReader,
  scheme?: string,
): Promise<CheckTarget[]> {
  if (text.startsWith("file:")) return [fileTarget(text)];
  const url = asUrl(text, scheme) ?? text;
  const name = URL_PARTS.exec(url)?.[2].toLowerCase();
  if (!name || Object.hasOwn(TRANSPORTS, name)) return readAddress(text);
  return [await parseServiceUrl(url, context, text)];
}

/** Reads a URL, a connection string, `file:PATH` or `env:NAME`. `readAddress` gets anything else. */
export async function readService(
  word: string,
  flags: Flags,
  readAddress: AddressReader,
): Promise<CheckTarget[]> {
  const context = {
    logsIn: flags.has("--query"),
    follows: flags.has("--follow"),
    socket: flags.get("--unix-socket", socketFile),
  };
  // A scheme in front says what a string is for, as in PHP's `pgsql:host=db`.
  const [, first = "", rest] = /^(\w+):(env:.*|[a-z][\w ]*=.*)$/is.exec(word) ?? [];
  const scheme = Object.hasOwn(SCHEMES, first.toLowerCase()) ? first.toLowerCase() : undefined;
  const text = scheme ? rest : word;
  if (!text.startsWith("env:")) return await readText(text, context, readAddress, scheme);

  const name = text.slice("env:".length);
  if (!/^[\w.-]+$/.test(name)) {
    throw new UsageError("env: takes the name of a variable with no $, as in env:DATABASE_URL");
  }
  // `docker run --env-file` leaves the quotes on.
  const value = Deno.env.get(name)?.trim().replace(/^(["'])(.*)\1$/s, "$2");
  if (!value) {
    throw new BadTarget(word, `the variable is ${value === undefined ? "not set" : "empty"}`);
  }
  try {
    if (/^(\w+:)?env:/.test(value)) throw new BadTarget("", "it names another variable");
    return scheme
      ? await readText(value, context, readAddress, scheme)
      : await readService(value, flags, readAddress);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    // The value is never shown: it may be a secret that was named by mistake.
    const why = error instanceof BadTarget
      ? error.why
      : "its value is not HOST:PORT, a URL or a connection string";
    throw new BadTarget(word, why);
  }
}
