// Turns the connection strings of libpq, PDO, .NET and Go into URLs.
import { isTrue } from "../../../check/parameters.ts";
import { BadTarget, decoded } from "../../../check/url.ts";

const plainName = (name: string) => name.toLowerCase().replace(/[\s_]/g, "");

/** Values by name in lower case, without spaces or `_`. */
class Pairs extends Map<string, string> {
  readonly #written = new Map<string, string>();

  constructor(pairs: [string, string][]) {
    super(pairs.map(([name, value]) => [plainName(name), value]));
    for (const [name] of pairs) this.#written.set(plainName(name), name.trim());
  }

  /** Removes all of these, and gives the first that has a value. */
  take(names: string[]): string {
    const value = names.map((name) => this.get(name)).find(Boolean);
    for (const name of names) this.delete(name);
    return value ?? "";
  }

  /** With the names as they were written, for an error to repeat. */
  asQuery(): string {
    const pairs = [...this].map(([name, value]) => [this.#written.get(name) ?? name, value]);
    return `?${pairs.map((pair) => pair.map(encodeURIComponent).join("=")).join("&")}`;
  }
}

const HOST_NAMES = ["host", "server", "datasource", "address", "unixsocket"];
const USER_NAMES = ["user", "username", "userid", "uid"];
const DATABASE_NAMES = ["dbname", "database", "initialcatalog", "db"];
const PASSWORD_NAMES = ["password", "pwd"];
const KEYWORDS = [
  ...HOST_NAMES,
  ...USER_NAMES,
  ...DATABASE_NAMES,
  ...PASSWORD_NAMES,
  // The rest of libpq's.
  ...["hostaddr", "port", "passfile", "service", "options", "connecttimeout", "clientencoding"],
  ...["applicationname", "fallbackapplicationname", "tcpusertimeout", "replication"],
  ...["keepalives", "keepalivesidle", "keepalivesinterval", "keepalivescount", "requirepeer"],
  ...["requireauth", "requiressl", "channelbinding", "gssencmode", "gsslib", "gssdelegation"],
  ...["krbsrvname", "targetsessionattrs", "loadbalancehosts"],
];
/** The names that only one kind of driver has. */
const TELLING_NAMES = {
  postgres: /^(dbname|searchpath|includeerrordetail|targetsessionattributes|noresetonclose)$/,
  mysql:
    /^(allowpublickeyretrieval|allowuservariables|convertzerodatetime|treattinyasboolean|charset)$/,
};
const USUAL_PORTS: Record<string, string> = { 5432: "postgres", 3306: "mysql" };

/** libpq's `name=value` with spaces between, and ADO.NET's and PDO's with semicolons. */
const SPACED = /\s*(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|((?:\\.|[^\s\\])*))(?:\s+|$)/gsy;
const SEMICOLONS =
  /[\s;]*([a-z][\w -]*)=\s*(?:"((?:""|[^"])*)"\s*|'((?:''|[^'])*)'\s*|([^;]*))(?:;[\s;]*|$)/gisy;

function readPairs(text: string, pattern: RegExp): Pairs | undefined {
  const found = [...text.matchAll(pattern)];
  if (found.reduce((length, [pair]) => length + pair.length, 0) < text.length) return undefined;
  return new Pairs(found.map(([, name, first, second, plain]) => [
    name,
    pattern === SPACED
      ? (first ?? second).replace(/\\(.)/gs, "$1")
      : first?.replaceAll('""', '"') ?? second?.replaceAll("''", "'") ?? plain.trim(),
  ]));
}

function startsWithKeyword(text: string): boolean {
  const name = /^([\w ]+)=/.exec(text)?.[1];
  // `server=db:80` is a source and a target.
  return name !== undefined && (KEYWORDS.includes(plainName(name)) || /^ssl./i.test(name)) &&
    !/^\w+=[^\s;=]+:\w+$/.test(text);
}

/** A libpq string that was not quoted arrives as several words. */
export function rejoined(words: readonly string[]): string[] {
  const all: string[] = [];
  let joining = false;
  for (const word of words) {
    const isPair = /^[a-z_]+=\S*$/.test(word);
    if (
      joining && isPair && !all.at(-1)!.includes(` ${word.split("=")[0]}=`) &&
      !word.startsWith(all.at(-1)!.split("=")[0] + "=")
    ) {
      all[all.length - 1] += ` ${word}`;
    } else {
      all.push(word);
      joining = isPair && startsWithKeyword(word);
    }
  }
  return all;
}

function login(user = "", password = ""): string {
  return user || password ? `${encodeURIComponent(user)}:${encodeURIComponent(password)}@` : "";
}

function schemeOf(pairs: Map<string, string>, hosts: string): string | undefined {
  const telling = Object.entries(TELLING_NAMES).find(([, names]) =>
    pairs.keys().some((name) => names.test(name))
  );
  const port = pairs.get("port") ?? /:(\d+)$/.exec(hosts)?.[1] ?? "";
  // Other drivers take `Host` and `Username` too, but only Npgsql's manual writes them.
  const isNpgsql = pairs.has("host") && pairs.has("username");
  return telling?.[0] ??
    (Object.hasOwn(USUAL_PORTS, port) ? USUAL_PORTS[port] : isNpgsql ? "postgres" : undefined);
}

function fromKeywords(text: string, named: string | undefined): string {
  const isAdo = /^[\w ]+=(?:"[^"]*"|[^;=]*);/.test(text) && !/^\w+ *= *'/.test(text);
  const pairs = readPairs(text, isAdo ? SEMICOLONS : SPACED);
  if (!pairs) {
    throw new BadTarget(text, "write each part as NAME=VALUE, and quote a value with spaces");
  }
  const all = new Map(pairs);
  const hosts = pairs.take(HOST_NAMES) || (pairs.get("hostaddr") ?? "");
  const isSqlServer = named ? /^(sqls|mssql)/.test(named) : isAdo &&
    (all.has("initialcatalog") && !all.has("port") || /^tcp:|,\d+$|\\/.test(hosts));
  if (isSqlServer) {
    const place = hosts.replace(/^tcp:/, "").replace(/^(\.|\(local\))(?![\w.])/, "localhost");
    const [host, port] = place.split(/ *, */).map(encodeURIComponent);
    if (!/^\d*$/.test(port ?? "")) throw new BadTarget(text, "its port is not a number");
    return `sqlserver://${host}${port ? `:${port}` : ""}`;
  }
  const scheme = named ?? (isAdo ? schemeOf(all, hosts) : "postgres");
  if (!scheme) {
    throw new BadTarget(
      text,
      "it does not say which kind of server it is for; put postgres: or mysql: in front",
    );
  }
  // A list of ports with no hosts is for those in PGHOST.
  const ports = !hosts && pairs.get("port")?.includes(",") ? [""] : pairs.take(["port"]).split(",");
  if (hosts.startsWith("/") && /^(mysql|maria)/.test(scheme)) pairs.set("socket", hosts);
  const authority = pairs.has("socket") ? "" : hosts.split(",").map((host, at) => {
    const port = (ports[at] ?? ports[0]).trim();
    const [, name, own = port] = /^(\[.*\]|[^:]*)(?::(\d+))?$/s.exec(host.trim()) ??
      ["", `[${host.trim()}]`];
    return (/^\[[\da-f:.]+\]$/i.test(name) ? name : encodeURIComponent(name)) +
      (own && `:${encodeURIComponent(own)}`);
  }).join(",");
  const start = `${isAdo && !all.has("dbname") ? "jdbc:" : ""}${scheme}://${
    login(pairs.take(USER_NAMES), pairs.take(PASSWORD_NAMES))
  }`;
  return `${start}${authority}/${encodeURIComponent(pairs.take(DATABASE_NAMES))}${pairs.asQuery()}`;
}

/** StackExchange.Redis: hosts and options, with commas between. */
function fromRedisOptions(text: string): string {
  const parts = text.split(",").map((part) => part.trim()).filter(Boolean);
  const firstOption = parts.findIndex((part) => part.includes("="));
  const isHost = (part: string, at: number) => at < firstOption || /^[\w.-]+:\d+$/.test(part);
  if (!parts.every((part, at) => isHost(part, at) || part.includes("="))) {
    throw new BadTarget(text, "write its hosts first, and then each option as NAME=VALUE");
  }
  const options = new Pairs(
    parts.filter((part) => part.includes("=")).map((part) => {
      const [, name, value] = /^([^=]*)=(.*)$/s.exec(part)!;
      return [name, value.trim()];
    }),
  );
  const tls = isTrue(options.get("ssl"));
  const hosts = parts.filter(isHost).map((host) =>
    tls && !options.has("servicename") && !/:\d+$/.test(host) ? `${host}:6380` : host
  );
  const start = `redis${tls ? "s" : ""}://`;
  const own = login(options.take(["user"]), options.take(["password"]));
  return `${start}${own}${hosts.join(",")}${options.asQuery()}`;
}

/** Go's MySQL driver: `user:password@tcp(host:port)/database`. Nothing in the login is escaped. */
const GO =
  /^(?:mysql:\/\/(?=.*\())?(?:([^:=]*)(?::(?!\/\/)(.*))?@)?(?:(tcp[46]?|unix)\(([^()]*)\)|(?<=@))\/([^/?@]*)(\?[^/]*)?$/s;

function fromGo(
  [whole, user, password, network, address = "", database, query = ""]: string[],
): string {
  const socket = network === "unix"
    ? `${query ? "&" : "?"}socket=${encodeURIComponent(address)}`
    : "";
  const [name, secret] = [user, password].map((part = "") =>
    whole.startsWith("mysql://") ? decoded(part) : part
  );
  return `mysql://${login(name, secret)}${socket ? "" : address}/${database}${query}${socket}`;
}

/** Nothing if it is no connection string. `scheme` is the kind of server, if the user said. */
export function asUrl(text: string, scheme?: string): string | undefined {
  const go = GO.exec(text);
  // `u:p@/db` has little to show that it is Go's, and a list of options may end that way too.
  if (go && (go[3] || !/[,;] *\w+ *=/.test(text))) return fromGo(go);
  if (startsWithKeyword(text) || (scheme && /^[\w ]+=/.test(text))) {
    return fromKeywords(text, scheme);
  }
  const redis = /^(?:redis(s)?:\/\/)?((?:[\w.:[\]-]+ *, *)+[a-z]+ *=.*)$/is.exec(text);
  if (redis) return fromRedisOptions(redis[2] + (redis[1] ? ",ssl=true" : ""));
  const oracle = /^jdbc:oracle:thin:.*@(tcps?:)?(?:\/\/)?([\w.-]+(?::\d+)?)(?:[:/?][^@]*)?$/is
    .exec(text);
  if (oracle) return `oracle${oracle[1] === "tcps:" ? "+tls" : ""}://${oracle[2]}`;
  return scheme && !/^[\w+:.-]+:\/\//.test(text) ? `${scheme}://${text}` : undefined;
}
