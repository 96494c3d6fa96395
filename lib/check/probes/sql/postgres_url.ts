import { parseHost, splitHostPort } from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import type { CheckTarget } from "../../model.ts";
import {
  decoded,
  hostAndPort,
  ipAddress,
  isTrue,
  parameter,
  serviceLabel,
  socketFile,
  type Url,
} from "../../url.ts";

const SSL_MODES = [
  "disable",
  "allow",
  "prefer",
  "require",
  "no-verify",
  "verify-ca",
  "verify-full",
];

/** Each driver has its own name for it, and libpq has it among the server's `options`. */
function searchPathOf(url: Url, options = ""): string | undefined {
  // Prisma's is one name, whose case counts.
  const schema = parameter(url, "schema")?.replace(/^[\w-]+$/, '"$&"');
  const option = /(?:-c[\s+]*|--)search[_-]path=((?:\\.|[^\s+\\])+)/i.exec(options)?.[1];
  return parameter(url, "currentschema", "searchpath") ?? schema ?? option?.replace(/\\(.)/g, "$1");
}

/**
 * libpq's rules: the query overrides the rest, `PG…` variables fill in what is missing, and a host
 * that is a path is a socket's folder.
 */
export function readUrl(url: Url): CheckTarget {
  const variable = (name: string) =>
    url.managed ? undefined : Deno.env.get(name)?.trim() || undefined;
  // Without a login, a verdict does not hang on files that only libpq would find.
  const loginVariable = (name: string) => url.logsIn ? variable(name) : undefined;
  const given = hostAndPort(url, "localhost");
  const [writtenHost, writtenPort] = splitHostPort(url.authority);
  let { host, port } = given;
  try {
    const named = parameter(url, "hostaddr", "host") ??
      (writtenHost ? undefined : variable("PGHOSTADDR") ?? variable("PGHOST"));
    if (named) host = named.startsWith("/") ? named : parseHost(named);
    const number = parameter(url, "port") ?? (writtenPort ? undefined : variable("PGPORT"));
    if (number) port = parsePort(number);
  } catch {
    throw url.bad("its host= or port=, or else PGHOST or PGPORT, is not valid");
  }
  const written = parameter(url, "sslmode") ??
    (isTrue(parameter(url, "ssl")) || (url.tls && url.logsIn)
      ? "require"
      : loginVariable("PGSSLMODE") ?? "prefer");
  // Npgsql writes `VerifyFull`, and R2DBC `verify_full`.
  const mode = written.toLowerCase().replace(/^verify_?(?=ca|full)/, "verify-");
  if (!SSL_MODES.includes(mode)) throw url.bad(`sslmode takes ${SSL_MODES.join(", ")}`);
  const tls = SSL_MODES.indexOf(mode) >= SSL_MODES.indexOf("require");
  const root = parameter(url, "sslrootcert", "rootcertificate") ?? loginVariable("PGSSLROOTCERT");
  const isSocket = host.startsWith("/");
  const address = isSocket
    ? socketFile(`${host}/.s.PGSQL.${port}`)
    : ipAddress(url, { host, port }, tls);
  const user = parameter(url, "user") || url.user || Deno.env.get("PGUSER") || "postgres";
  const password = parameter(url, "password") || url.password || Deno.env.get("PGPASSWORD");
  const database = parameter(url, "dbname") || decoded(url.path.slice(1)) ||
    variable("PGDATABASE") || "";
  if ((user + database).includes("\0")) throw url.bad("a user or database cannot hold %00");
  const checksChain = mode === "verify-ca" || (mode === "require" && root !== undefined);
  const moved = host !== given.host || port !== given.port;
  return {
    ...{ kind: url.kind, address, user, password, database },
    searchPath: searchPathOf(url, parameter(url, "options") ?? variable("PGOPTIONS")),
    label: serviceLabel(url, moved ? address : undefined),
    secrets: [...url.secrets, url.logsIn && password || ""],
    mayUpgrade: url.logsIn && mode === "prefer" && !isSocket,
    trust: {
      verify: mode === "verify-full" ? "all" : checksChain ? "chain" : "nothing",
      caFile: root === "system" || !tls ? undefined : root,
    },
  };
}
