import { parseHost } from "../../../../net/address/address.ts";
import { parsePort } from "../../../../net/address/ports.ts";
import type { CheckTarget } from "../../model.ts";
import {
  decoded,
  hostAndPort,
  ipAddress,
  serviceLabel,
  socketFile,
  type Url,
} from "../../targets/url.ts";

const SSL_MODES = [
  "disable",
  "allow",
  "prefer",
  "require",
  "no-verify",
  "verify-ca",
  "verify-full",
];

/** libpq's rules: the query overrides the rest, and a host that is a path is a socket's folder. */
export function readUrl(url: Url): CheckTarget {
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
    label: serviceLabel(url, moved ? address : undefined),
    trust: {
      verify: mode === "verify-full" ? "all" : checksChain ? "chain" : "nothing",
      caFile: root === "system" ? undefined : root,
    },
  };
}
