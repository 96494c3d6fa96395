// The targets that name a service, as people paste them from a browser or an application's settings.
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";
import { didYouMean } from "../../../cli/suggest.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import type { CheckTarget } from "../../../check/model.ts";
import { PROBES } from "../../../check/probes/table.ts";
import { secretParameters, withoutSecretParameters } from "../../../check/secrets.ts";
import { isProtective, Parameters } from "../../../check/parameters.ts";
import { cannotObey } from "../../../check/url_tls.ts";
import {
  anyOf,
  BadTarget,
  decoded,
  serviceTarget,
  socketFile,
  type Url,
  type UrlContext,
  type UrlReader,
} from "../../../check/url.ts";
import { asUrl } from "./connection_string.ts";
import { listItems } from "./lists.ts";
import { isKnown, readScheme, type Scheme, SCHEMES, URL_PARTS } from "./scheme.ts";

export { rejoined } from "./connection_string.ts";

const MAY_HOLD_AT = /[?&](user|username|password|application_?name|host|socket)=[^&]*/gi;

/** Where the login ends. Database passwords are often pasted with `/`, `#` or `@` left as it is. */
function endOfLogin(rest: string, { kind }: Scheme): number {
  const beforeQuery = rest.split(/(?:\?|\/[\w.-]*;)[\w.-]+=/)[0];
  const authority = rest.split(/[/?#]/)[0];
  return (kind === "http" ? authority : beforeQuery).lastIndexOf("@");
}

/** What follows the login. Settings that were put after `;` or `&` and not `?` join the query. */
function splitPlace(place: string, { kind }: Scheme) {
  if (kind === "port") place = place.replace(/;.*/s, "");
  const [, authority, path, query, fragment] = /^([^/?#]*)([^?#]*)([^#]*)#?(.*)/s.exec(place)!;
  const strays = kind === "http" ? [] : [...path.matchAll(/[;&]([\w.-]+)=/g)];
  if (!strays.some(([, name]) => isProtective(name))) return { authority, path, query, fragment };
  const [{ index }] = strays;
  const moved = `?${path.slice(index + 1).replaceAll(";", "&")}&${query.slice(1)}`;
  return { authority, path: path.slice(0, index), query: moved, fragment };
}

function split(text: string, shown: string, front?: string): Url {
  const bad = (why: string) => new BadTarget(shown, why);
  const [, written, list] = URL_PARTS.exec(text)!;
  const scheme = readScheme(written, list, front, bad);
  const { kind, name } = scheme;
  // NATS, Kafka and Celery repeat the scheme, and any login, for each host.
  const repeated = new RegExp(`[,;] *${RegExp.escape(written)}://([^,;]*@)?`, "g");
  // In JDBC, SQL Server's login is among the settings that follow its host.
  const needless = kind === "port" && scheme.managed ? /;.*/s : /$/;
  const rest = kind === "http" ? list : list.replace(repeated, ",").replace(needless, "");
  const at = endOfLogin(rest, scheme);
  const [, user, password] = at < 0 ? [] : /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, at))!;
  const place = splitPlace(rest.slice(at + 1), scheme);
  if (kind === "port" && !isKnown(name)) {
    const hint = didYouMean(name, Object.keys(SCHEMES));
    if (hint || !/:\d+$/.test(place.authority)) {
      throw bad(`there is no check for ${name}://${hint || "; HOST:PORT checks any TCP service"}`);
    }
  }
  // Any other `@` may as well be the end of a password that has `?name=` in it.
  const afterLogin = rest.slice(at + 1).replace(MAY_HOLD_AT, "");
  if (kind !== "http" && afterLogin.includes("@")) {
    throw bad("percent-encode its password, and any @ in its query");
  }
  const secrets = [password ?? "", ...secretParameters(place.query)];
  return {
    ...{ ...scheme, ...place, bad, secrets: secrets.flatMap((each) => [each, decoded(each)]) },
    // A page's query is for its server.
    parameters: new Parameters(kind === "http" ? "" : place.query),
    user: user && decoded(user),
    password: password && decoded(password),
  };
}

function readEachHost(url: Url, readUrl: UrlReader): CheckTarget {
  const { takes, dialsNothing } = PROBES[url.kind];
  const authorities = url.authority.split(",").map((authority) => authority.trim());
  if (authorities.length === 1) return readUrl({ ...url, authority: authorities[0] });
  if (dialsNothing || takes?.includes("--follow")) {
    throw url.bad("give each host as its own target, with --any");
  }
  if (authorities.includes("")) throw url.bad("one of its hosts is empty");
  return anyOf(url, authorities, authorities.map((authority) => readUrl({ ...url, authority })));
}

/** `shown` is what the user wrote, if `text` was made from that, and `front` any scheme before it. */
export async function parseServiceUrl(
  text: string,
  context: UrlContext = {},
  shown = text,
  front?: string,
): Promise<CheckTarget> {
  const url = { ...split(text, shown, front), ...context };
  const { name, load } = PROBES[url.kind];
  const { readUrl = serviceTarget, readList } = await load();
  const target = readList?.(url) ?? readEachHost(url, readUrl);
  const unobeyed = url.parameters.unobeyed();
  if (unobeyed) throw cannotObey(url, unobeyed);
  if (url.namesSocket && !target.socket && target.address.transport !== "unix") {
    throw url.bad("it names no socket file that netrex can find; unix:PATH checks any");
  }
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
  const targets: CheckTarget[] = [];
  for (const item of listItems(text)) {
    const url = asUrl(item, scheme) ?? item;
    const name = URL_PARTS.exec(url)?.[1].toLowerCase().split(/[+:]/)[0];
    const isAddress = !name || (!scheme && Object.hasOwn(TRANSPORTS, name));
    targets.push(
      ...isAddress ? readAddress(item) : [await parseServiceUrl(url, context, item, scheme)],
    );
  }
  return targets;
}

/** Reads a URL, a connection string, `file:PATH` or `env:NAME`. `readAddress` gets anything else. */
export async function readService(
  word: string,
  flags: Flags,
  readAddress: AddressReader,
): Promise<CheckTarget[]> {
  const context = {
    logsIn: flags.has("--query", "--require-login"),
    hasCa: flags.has("--ca"),
    hasCert: flags.has("--cert"),
    follows: flags.has("--follow"),
    socket: flags.get("--unix-socket", socketFile),
  };
  // A scheme in front says what a string is for, as in PHP's `pgsql:host=db`.
  const [, first = "", rest] = /^(\w+):(env:.*|[a-z][\w ]*=.*)$/is.exec(word) ?? [];
  const scheme = isKnown(first.toLowerCase()) ? first.toLowerCase() : undefined;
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
