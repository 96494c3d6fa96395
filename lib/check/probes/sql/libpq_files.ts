// Where libpq finds what a connection string leaves out: a service file, `PG…` variables, the
// files in ~/.postgresql, and the password file.
import { readTextFile } from "../../../base/text.ts";
import { fileExists } from "../../url_tls.ts";
import type { Url } from "../../url.ts";

const WINDOWS = Deno.build.os === "windows";
/** Each setting with its variable. */
const PLACE_VARIABLES = {
  ...{ host: "PGHOST", hostaddr: "PGHOSTADDR", port: "PGPORT" },
  ...{ dbname: "PGDATABASE", options: "PGOPTIONS" },
};
const LOGIN_VARIABLES = { user: "PGUSER", password: "PGPASSWORD", passfile: "PGPASSFILE" };
const PROTECTION_VARIABLES = {
  ...{ sslmode: "PGSSLMODE", requiressl: "PGREQUIRESSL", sslnegotiation: "PGSSLNEGOTIATION" },
  ...{ sslrootcert: "PGSSLROOTCERT", sslcert: "PGSSLCERT", sslkey: "PGSSLKEY" },
  ...{ sslcertmode: "PGSSLCERTMODE", sslcrl: "PGSSLCRL", sslcrldir: "PGSSLCRLDIR" },
  ...{ sslminprotocolversion: "PGSSLMINPROTOCOLVERSION", gssencmode: "PGGSSENCMODE" },
  ...{ channelbinding: "PGCHANNELBINDING", requireauth: "PGREQUIREAUTH" },
  requirepeer: "PGREQUIREPEER",
};
/** libpq has one of these compiled in. */
const SYSTEM_FOLDERS = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/etc"];

const variable = (name: string) => Deno.env.get(name)?.trim() || undefined;

/** The file, if it exists. On Windows all are in one folder. */
function userFile(onUnix: string, onWindows: string): string | undefined {
  const home = variable(WINDOWS ? "APPDATA" : "HOME");
  const path = home && (WINDOWS ? `${home}/postgresql/${onWindows}` : `${home}/${onUnix}`);
  return fileExists(path) ? path : undefined;
}

export const tlsFile = (name: string): string | undefined => userFile(`.postgresql/${name}`, name);

/** The first of one name wins. Nothing if the file has no such section. */
function readSection(url: Url, path: string, service: string): [string, string][] | undefined {
  const lines = readTextFile(path, "the service file").split("\n").map((line) => line.trim());
  const start = lines.findIndex((line) => line.startsWith(`[${service}]`));
  if (start < 0) return undefined;
  const settings: [string, string][] = [];
  for (let at = start + 1; at < lines.length && !lines[at].startsWith("["); at++) {
    if (/^(#|$)/.test(lines[at])) continue;
    const [, name, value] = /^(\w+) *= *(.*)$/.exec(lines[at]) ?? [];
    if (!name || name === "service") {
      throw url.bad(`line ${at + 1} of ${path} is not a NAME=VALUE that a service may have`);
    }
    settings.unshift([name, value]);
  }
  return settings;
}

function readService(url: Url, service: string): [string, string][] {
  const named = variable("PGSERVICEFILE");
  if (named && !fileExists(named)) throw url.bad("the file that PGSERVICEFILE names is missing");
  const folders = variable("PGSYSCONFDIR") ? [variable("PGSYSCONFDIR")] : SYSTEM_FOLDERS;
  const paths = [
    named ?? userFile(".pg_service.conf", ".pg_service.conf"),
    ...folders.map((folder) => `${folder}/pg_service.conf`),
  ];
  for (const path of paths.filter(fileExists)) {
    const settings = readSection(url, path, service);
    if (settings) return settings;
  }
  throw url.bad("its service= or PGSERVICE is in neither ~/.pg_service.conf nor PGSERVICEFILE");
}

/** Java and .NET drivers read few of the variables, but a password from there keeps its guards. */
export function addLibpqDefaults(url: Url): void {
  const { parameters, managed } = url;
  const service = parameters.get("service") ?? (managed ? undefined : variable("PGSERVICE"));
  if (service) parameters.addDefaults(readService(url, service));
  const borrowsPassword = url.logsIn && !parameters.get("password");
  const variables = {
    ...LOGIN_VARIABLES,
    ...!managed && PLACE_VARIABLES,
    ...(!managed || borrowsPassword) && PROTECTION_VARIABLES,
  };
  parameters.addDefaults(
    Object.entries(variables).map(([setting, name]) =>
      [setting, setting === "password" ? Deno.env.get(name) : variable(name), name] as const
    ),
  );
  const own = (setting: string, name: string) =>
    [setting, tlsFile(name), `~/.postgresql/${name}`] as const;
  parameters.addDefaults([own("sslcert", "postgresql.crt"), own("sslkey", "postgresql.key")]);
}

/** `wanted` is a host, a port, a database and a user. libpq skips a file that others can read. */
export function passwordOnFile(url: Url, wanted: readonly string[]): string | undefined {
  const path = url.parameters.get("passfile") ?? userFile(".pgpass", "pgpass.conf");
  if (!fileExists(path) || (!WINDOWS && Deno.statSync(path).mode! & 0o077)) return undefined;
  const unescaped = (field: string) => field.replace(/\\(.)/g, "$1");
  for (const line of readTextFile(path, "the password file").split(/\r?\n/)) {
    const fields = [...line.matchAll(/((?:\\.|[^:])*)(?::|$)/g)].map(([, field]) => field);
    const fits = (value: string, at: number) =>
      fields[at] === "*" || unescaped(fields[at]) === value;
    if (fields.length > 4 && wanted.every(fits)) return unescaped(fields[4]);
  }
}
