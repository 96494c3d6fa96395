import { parseHost, splitHostPort } from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import type { CheckTarget } from "../../model.ts";
import { isRequired } from "../../url_tls.ts";
import {
  anyOf,
  decoded,
  hostAndPort,
  ipAddress,
  serviceLabel,
  socketFile,
  type Url,
} from "../../url.ts";
import { addLibpqDefaults, passwordOnFile } from "./libpq_files.ts";
import { readPostgresLogin, readPostgresTls } from "./postgres_tls.ts";

/** Each driver has its own name for it, and libpq has it among the server's `options`. */
function searchPathOf({ parameters }: Url, options = ""): string | undefined {
  // Prisma's is one name, whose case counts.
  const schema = parameters.get("schema")?.replace(/^[\w-]+$/, '"$&"');
  const option = /(?:-c[\s+]*|--)search[_-]path=((?:\\.|[^\s+\\])+)/i.exec(options)?.[1];
  return parameters.get("currentschema", "searchpath") ?? schema ?? option?.replace(/\\(.)/g, "$1");
}

interface Host {
  /** The name to verify, or a socket's folder. */
  readonly name: string;
  /** What to dial. */
  readonly host: string;
  readonly port: number;
  /** For the label of a list. */
  readonly written: string;
}

/** The parts of the URL itself are settings too, which its query overrides. */
function addOwnParts(url: Url): void {
  const places = url.authority.split(",").map((authority) => {
    const each = { ...url, authority: authority.trim() };
    const { host, port } = hostAndPort(each, "localhost");
    const [hasHost, hasPort] = splitHostPort(each.authority);
    return { host: hasHost ? host : "", port: hasPort ? String(port) : "" };
  });
  if (places.length > 1 && places.some(({ host }) => !host)) {
    throw url.bad("one of its hosts is empty");
  }
  const list = (part: "host" | "port") =>
    places.some((place) => place[part]) ? places.map((place) => place[part]).join(",") : "";
  url.parameters.addDefaults(Object.entries({
    ...{ host: list("host"), port: list("port"), user: url.user, password: url.password },
    dbname: decoded(url.path.slice(1)),
  }));
}

/** `host`, `hostaddr` and `port` are lists side by side. A host that is a path is a socket's folder. */
function readHosts(url: Url): Host[] {
  const { parameters } = url;
  const list = (name: string) => parameters.get(name)?.split(",").map((each) => each.trim()) ?? [];
  // SQLAlchemy repeats `host=`, each with its port.
  const repeated = url.suffix ? parameters.repeated("host") : [];
  const names = repeated.length > 1 ? repeated : list("host");
  const [addresses, ports] = [list("hostaddr"), list("port")];
  const count = Math.max(names.length, addresses.length, 1);
  if (names.length > 0 && addresses.length > 0 && names.length !== addresses.length) {
    throw url.bad("it needs one hostaddr for each host");
  }
  if (ports.length > 1 && ports.length !== count) {
    throw url.bad("it needs one port, or one for each host");
  }
  return Array.from({ length: count }, (_, at) => {
    const [, given = names[at], port = ports[at] ?? ports[0]] =
      /^([^/:]+|\[.*\]):(\d+)$/.exec(names[at] ?? "") ?? [];
    const read = (text: string) => text.startsWith("/") ? text : parseHost(text);
    try {
      const name = read(given || addresses[at] || "localhost");
      const host = addresses[at] ? read(addresses[at]) : name;
      const shown = name.includes(":") ? `[${name}]` : encodeURIComponent(name);
      const written = port ? `${shown}:${port}` : shown;
      return { name, host, port: port ? parsePort(port) : url.port, written };
    } catch {
      throw url.bad("its host= or port=, or else PGHOST or PGPORT, is not valid");
    }
  });
}

function targetAt(url: Url, { name, host, port }: Host, isMoved: boolean): CheckTarget {
  const { parameters, logsIn } = url;
  const isSocket = host.startsWith("/");
  const { mode, trust } = readPostgresTls(url, isSocket);
  const address = isSocket
    ? socketFile(`${host}/.s.PGSQL.${port}`)
    : ipAddress(url, { host, port }, isRequired(mode));
  const [user, database] = [parameters.get("user") ?? "postgres", parameters.get("dbname") ?? ""];
  if ((user + database).includes("\0")) throw url.bad("a user or database cannot hold %00");
  const isUsualSocket = /^(\/var)?\/run\/postgresql$|^\/tmp$/.test(name);
  const onFile = [isUsualSocket ? "localhost" : name, String(port), database || user, user];
  const password = parameters.get("password") ?? (logsIn ? passwordOnFile(url, onFile) : undefined);
  return {
    ...{ kind: url.kind, address, user, password, database },
    searchPath: searchPathOf(url, parameters.get("options")),
    label: serviceLabel(url, isMoved ? address : undefined),
    secrets: [...url.secrets, logsIn && password || ""],
    mayUpgrade: logsIn && (mode === "prefer" || mode === "allow"),
    trust: name === host || name.startsWith("/") ? trust : { ...trust, serverName: name },
    login: { ...readPostgresLogin(url), triesPlainFirst: mode === "allow" },
  };
}

/** libpq's order: the query, the rest of the URL, the service file, and then `PG…` variables. */
export function readList(url: Url): CheckTarget {
  addOwnParts(url);
  addLibpqDefaults(url);
  const hosts = readHosts(url);
  if (hosts.length > 1) {
    const authorities = hosts.map(({ written }) => written);
    const isAsWritten = url.authority.includes(",") && !url.parameters.repeated("host").length;
    return anyOf(
      url,
      isAsWritten ? url.authority.split(",") : authorities,
      hosts.map((host, at) => targetAt({ ...url, authority: authorities[at] }, host, false)),
    );
  }
  const given = url.authority.includes(",") ? undefined : hostAndPort(url, "localhost");
  return targetAt(url, hosts[0], hosts[0].host !== given?.host || hosts[0].port !== given.port);
}
