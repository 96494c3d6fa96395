// Real servers from Debian and conda-forge, each on a loopback port of its own.
import { assertEquals } from "@std/assert";
import type { Certificate } from "./certificates.ts";
import type { Process } from "./process.ts";
import type { Scope } from "./scope.ts";

function newestPostgres() {
  try {
    const versions = [...Deno.readDirSync("/usr/lib/postgresql")].map(({ name }) => Number(name));
    return `/usr/lib/postgresql/${Math.max(...versions)}/bin`;
  } catch {
    return "/usr/lib/postgresql";
  }
}

const POSTGRES_BIN = newestPostgres();
export const POSTGRES_NEEDS = [`${POSTGRES_BIN}/postgres`, "linux", "setpriv"];

async function succeeds(process: Process) {
  const { code, stdout, stderr } = await process.exit();
  assertEquals(code, 0, stdout + stderr);
}

/** A cluster whose superuser is `admin`, trusted on the socket and asked for a password on TCP. */
export async function postgresCluster(t: Scope) {
  const folder = t.path("postgres");
  const [data, port] = [`${folder}/data`, t.freePort()];
  Deno.mkdirSync(folder);
  Deno.chmodSync(t.path(""), 0o755);
  Deno.chmodSync(folder, 0o777);
  // PostgreSQL will not run as root.
  const asUser = Deno.uid() === 0
    ? ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
    : [];
  const tool = (name: string, ...args: (string | number)[]) =>
    t.spawn([...asUser, `${POSTGRES_BIN}/${name}`, ...args], { cwd: folder });
  await succeeds(tool("initdb", "-D", data, "-U", "admin", "-A", "trust", "--no-sync"));
  Deno.writeTextFileSync(
    `${data}/pg_hba.conf`,
    "local all all trust\nhost all all all scram-sha-256\n",
  );
  return {
    ...{ folder, data, port, tool },
    start(...settings: string[]) {
      const all = ["listen_addresses=127.0.0.1", "fsync=off", "lc_messages=C", ...settings];
      const options = all.flatMap((setting) => ["-c", setting]);
      return tool("postgres", "-D", data, "-p", port, "-k", folder, ...options);
    },
    /** The settings that turn TLS on. */
    tls({ cert, key }: Certificate) {
      const { uid, gid } = Deno.statSync(data);
      for (const [from, to] of [[cert, "server.crt"], [key, "server.key"]]) {
        Deno.writeFileSync(`${data}/${to}`, Deno.readFileSync(from), { mode: 0o600 });
        Deno.chownSync(`${data}/${to}`, uid, gid);
      }
      return "ssl=on";
    },
    /** 0 for accepting, 1 for rejecting, 2 for no response. */
    async isReady() {
      return (await tool("pg_isready", "-h", "127.0.0.1", "-p", port, "-t", 30).exit()).code;
    },
  };
}

export const MARIADB_NEEDS = ["mariadbd", "mariadb-install-db", "mariadb"];

export async function mariadbServer(t: Scope) {
  const [data, socket, port] = [t.path("mariadb"), t.path("mariadb.sock"), t.freePort()];
  const common = ["--no-defaults", `--datadir=${data}`, "--innodb-log-file-size=4M"];
  // A server that starts deletes the temporary tables of any other that shares its folder.
  common.push(`--tmpdir=${t.path("")}`);
  if (Deno.uid() === 0) common.push("--user=root");
  const rootWithoutPassword = "--auth-root-authentication-method=normal";
  await succeeds(t.spawn(["mariadb-install-db", ...common, rootWithoutPassword, "--skip-test-db"]));
  const client = ["mariadb", "--no-defaults", "-S", socket, "-u", "root", "-Nn"];
  return {
    ...{ port, socket, client },
    start(options: string[] = [], host?: { name: string }) {
      const where = [`--port=${port}`, `--socket=${socket}`, "--bind-address=127.0.0.1"];
      return t.spawn(["mariadbd", ...common, ...where, ...options], { host });
    },
    async sql(statement: string) {
      const process = t.spawn([...client, "-e", statement]);
      await succeeds(process);
      return process.stdout.trim();
    },
  };
}

export function redisServer(t: Scope, port: number, ...options: (string | number)[]) {
  const where = ["--port", port, "--bind", "127.0.0.1", "--dir", t.path("")];
  return t.spawn(["redis-server", ...where, "--save", "", ...options]);
}

/** `servers` is the inside of the `http` block. */
export function nginxServer(t: Scope, servers: string) {
  const temporaries = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${t.path(name)};`).join(" ");
  const config = t.file(
    "nginx.conf",
    `daemon off; master_process off; pid ${t.path("nginx.pid")}; events {}
     http { access_log off; ${temporaries} ${servers} }`,
  );
  return t.spawn(["nginx", "-e", "stderr", "-p", t.path(""), "-c", config]);
}

/** Debian's `mysqld` is MariaDB, so .ci/run gives conda-forge's MySQL this name. */
export const MYSQL = "oracle-mysqld";

/** `setUp` is run before it takes clients. */
export async function mysqlServer(
  t: Scope,
  setUp: string,
  options: string[],
  host?: { name: string },
) {
  const port = t.freePort();
  const common = [
    MYSQL,
    "--no-defaults",
    `--datadir=${t.path("mysql")}`,
    "--innodb-redo-log-capacity=8M",
  ];
  if (Deno.uid() === 0) common.push("--user=root");
  await succeeds(t.spawn([...common, "--initialize-insecure"]));
  const where = [
    `--port=${port}`,
    `--socket=${t.path("mysql.sock")}`,
    "--bind-address=127.0.0.1",
    "--mysqlx=OFF",
  ];
  const server = t.spawn([
    ...common,
    ...where,
    `--init-file=${t.file("init.sql", setUp)}`,
    ...options,
  ], { host });
  return { server, port };
}

export function mongodbServer(t: Scope, port: number, ...options: string[]) {
  const data = t.path(`mongodb-${port}`);
  Deno.mkdirSync(data);
  return t.spawn([
    "mongod",
    "--port",
    port,
    "--dbpath",
    data,
    "--unixSocketPrefix",
    data,
    ...options,
  ]);
}

export function memcachedServer(t: Scope, port: number, ...options: string[]) {
  return t.spawn(["memcached", "-u", "root", "-l", "127.0.0.1", "-p", port, "-v", ...options]);
}

/** `listeners` are each a port and its settings. */
export function mosquittoServer(t: Scope, listeners: [number, ...string[]][]) {
  const lines = listeners.flatMap(([port, ...rest]) => [`listener ${port} 127.0.0.1`, ...rest]);
  const config = ["user root", "per_listener_settings true", ...lines].join("\n");
  return t.spawn(["mosquitto", "-c", t.file("mosquitto.conf", `${config}\n`)]);
}

/** Debian's command of that name insists on the system's own folders. */
export const RABBITMQ = "/usr/lib/rabbitmq/bin/rabbitmq-server";

export function rabbitmqServer(t: Scope, settings: string[]) {
  const env = {
    HOME: t.path(""),
    ERL_EPMD_PORT: String(t.freePort()),
    ERL_EPMD_ADDRESS: "127.0.0.1",
    RABBITMQ_NODENAME: "netrex@localhost",
    RABBITMQ_DIST_PORT: String(t.freePort()),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      "-start_epmd false +S 1 +sbwt none -kernel inet_dist_use_interface {127,0,0,1}",
    RABBITMQ_CONFIG_FILE: t.file("rabbitmq.conf", `${settings.join("\n")}\n`),
    RABBITMQ_ENABLED_PLUGINS_FILE: t.file("plugins", "[]."),
    RABBITMQ_MNESIA_BASE: t.path("mnesia"),
    RABBITMQ_LOG_BASE: t.path("log"),
    RABBITMQ_LOGS: "-",
    RABBITMQ_ALLOW_INPUT: "true",
  };
  // Left to itself, Erlang starts one that outlives the broker.
  t.spawn(["epmd"], { env });
  return t.spawn([RABBITMQ], { env });
}
