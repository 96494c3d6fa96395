// `netrex check` against real databases.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { checkArgs, fails, greeter, passes, resultsOf } from "../../support/checks.ts";
import { Host } from "../../support/namespaces.ts";
import { test } from "../../support/scope.ts";
import {
  MARIADB_NEEDS,
  mariadbServer,
  POSTGRES_NEEDS,
  postgresCluster,
  redisServer,
} from "../../support/services.ts";

const SLOW = 180_000;

test("PostgreSQL gets pg_isready's verdict from start-up to shut-down", {
  needs: POSTGRES_NEEDS,
  timeout: SLOW,
}, async (t) => {
  const cluster = await postgresCluster(t);
  const url = `postgres://admin:wrong@127.0.0.1:${cluster.port}/postgres`;
  const agrees = async (state: number, detail: RegExp) => {
    const [result] = await resultsOf(t, url);
    assertMatch(result.detail, detail);
    assertEquals([await cluster.isReady(), result.ok], [state, state === 0]);
  };
  await agrees(2, /connection refused/);

  // A standby that takes no queries stays in its start-up until it is promoted.
  Deno.writeTextFileSync(`${cluster.data}/standby.signal`, "");
  const server = cluster.start("hot_standby=off");
  await server.says(/entering standby mode/);
  await agrees(1, /^not ready: the database system is (starting up|not)/);
  await passes(t, `127.0.0.1:${cluster.port}`);
  const waiter = t.netrex(checkArgs(`--wait 100s ${url}`));
  await waiter.says(/not ready/);
  cluster.tool("pg_ctl", "-D", cluster.data, "promote");
  assertEquals((await waiter.exit()).code, 0);
  await agrees(0, /^accepting clients \(password required\)$/);

  const socket = `?host=${cluster.folder}&port=${cluster.port}`;
  const results = await resultsOf(t, [
    `postgresql+asyncpg://127.0.0.1:${cluster.port}?sslmode=disable`,
    `postgresql://admin@${encodeURIComponent(cluster.folder)}:${cluster.port}/postgres`,
    `postgresql:///missing${socket}&user=admin`,
    `postgresql://${socket}`,
    `${url}?sslmode=require`,
  ], { env: { PGUSER: "stranger" } });
  assertEquals(results.map(({ detail }) => detail), [
    "accepting clients (password required)",
    "accepting clients",
    'accepting clients (database "missing" does not exist)',
    'accepting clients (role "stranger" does not exist)',
    "the server has TLS turned off, and the URL requires it",
  ]);

  // An open session holds a smart shut-down for as long as the test needs.
  const where = ["-h", cluster.folder, "-p", cluster.port];
  const session = cluster.tool("psql", "-XAt", ...where, "-U", "admin", "postgres");
  await session.write("select 'held';\n");
  await session.prints(/held/);
  server.kill("SIGTERM");
  await server.says(/smart shutdown request/);
  await agrees(1, /^not ready: the database system is shutting down$/);
  await session.end();
  await server.exit();
  await agrees(2, /connection refused/);
  assertNotMatch(server.stderr, /packet|frontend|unexpected EOF/);
});

test("a PostgreSQL URL's sslmode means what it does to libpq", {
  needs: [...POSTGRES_NEEDS, "openssl"],
  timeout: SLOW,
}, async (t) => {
  const [cluster, own, other] = [await postgresCluster(t), certificate(t), certificate(t, "other")];
  cluster.start(cluster.tls(own));
  const url = `postgres://localhost:${cluster.port}/app?sslmode=`;
  await passes(t, `--wait 100s ${url}require`, /password required\), TLSv1.*not verified/);
  await fails(t, `${url}verify-full`, /self-signed/);
  await fails(t, `${url}require&sslrootcert=${other.cert}`, /self-signed/);
  await passes(t, `${url}verify-full&sslrootcert=${own.cert}`, /29 days left \(/);
  await fails(t, `${url}verify-full --ca ${own.cert} --sni other.test`, /wrong name/);
  await passes(t, `${url}verify-ca --ca ${own.cert} --sni other.test`, /29 days left \(/);
  await fails(t, `${url}verify-ca --ca ${other.cert}`, /self-signed/);
});

test("MariaDB passes once it takes clients, and never locks the checking host out", {
  needs: [...MARIADB_NEEDS, "root", "ip"],
  timeout: SLOW,
}, async (t) => {
  // MariaDB counts broken handshakes for every address but 127.0.0.1, and looks up its name.
  const host = new Host(t);
  host.hosts("127.0.0.2 app.test");
  const inside = { host };
  const database = await mariadbServer(t);
  const url = `mysql://app:wrong@127.0.0.1:${database.port}/shop?ssl-mode=PREFERRED`;
  const waiter = t.netrex(checkArgs(`--wait 100s ${url}`), inside);
  await waiter.says(/connection refused/);
  database.start(["--max-connect-errors=3", "--max-password-errors=2"], host);
  assertMatch((await waiter.exit()).stdout, /^ok .*accepting clients \(1\d\..*MariaDB/);
  await passes(t, `mariadb:///shop?socket=${database.socket}`);
  await passes(t, `${url} -s 127.0.0.2`, /not allowed to connect.*error 1130/, inside);

  await database.sql("create user app identified by 'right'; flush hosts");
  await passes(t, `${url} -s 127.0.0.2 --count 20`, /20 of 20 passed/, inside);
  const login = ["-h127.0.0.1", `-P${database.port}`, "-uapp", "-pright", "-e", "select 1"];
  assertEquals((await t.spawn(["mariadb", "--no-defaults", ...login], inside).exit()).code, 0);

  // Hanging up on the greeting, as a plain port check does, is what gets a host locked out.
  const plain = `127.0.0.1:${database.port} -s 127.0.0.2 --expect blocked -w 200ms`;
  await passes(t, `--wait 60s ${plain}`, undefined, inside);
  await fails(t, `${url} -s 127.0.0.2`, /not ready: .*is blocked.*error 1129/, inside);
});

test("a MySQL server that is full or shutting down is not ready", async (t) => {
  const packet = (sequence: number, text: string) =>
    Uint8Array.from([text.length, 0, 0, sequence, ...[...text].map((c) => c.charCodeAt(0))]);
  const full = greeter(t, packet(0, "\xff\x10\x04Too many connections"));
  await fails(t, `mysql://${full.address}`, /not ready: Too many connections, error 1040/);
  const leaving = t.listen().serve(async (socket) => {
    await socket.send(packet(0, "\x0a8.4.0\0"));
    await socket.read((await socket.read(4))[0]);
    await socket.send(packet(2, "\xfecaching_sha2_password\0"));
    assertEquals([...await socket.read(4)], [0, 0, 0, 3]);
    await socket.send(packet(4, "\xff\x1d\x04#08S01Server shutdown in progress"));
  });
  await fails(
    t,
    `mysql://${leaving.address}`,
    /not ready: Server shutdown in progress, error 1053/,
  );
});

test("Redis is not ready while it loads, which only a login can show", {
  needs: ["redis-server", "redis-cli"],
}, async (t) => {
  const port = t.freePort();
  const cli = (...words: string[]) => t.spawn(["redis-cli", "-p", port, ...words]).exit();
  const first = redisServer(t, port, "--enable-debug-command", "yes");
  await passes(t, `--wait 30 --stable 50ms redis://127.0.0.1:${port}/0`, /accepting clients, st/);
  await cli("debug", "populate", "100000");
  await cli("shutdown", "save");
  await first.exit();

  const slowly = ["--key-load-delay", 1000, "--loading-process-events-interval-bytes", 1024];
  const server = redisServer(t, port, "--requirepass", "p@ss/word", ...slowly);
  await server.prints(/Loading RDB/);
  const logins = ["", ":wrong@", ":p%40ss%2Fword@", "default:p@ss/word@", "p%40ss%2Fword@"];
  const urls = logins.map((login) => `redis://${login}127.0.0.1:${port}`);
  const results = await resultsOf(t, urls);
  assertEquals(results.map(({ ok }) => ok), [true, true, false, false, false]);
  assertMatch(results[0].detail, /password required/);
  assertMatch(results[1].detail, /login was refused/);
  assertMatch(results[2].detail, /^not ready: LOADING Redis is loading/);

  const waiter = t.netrex(checkArgs(`--wait 50s ${urls[2]}`));
  await waiter.says(/LOADING/);
  await cli("-a", "p@ss/word", "config", "set", "key-load-delay", "0");
  assertMatch((await waiter.exit()).stdout, /^ok .*accepting clients \(\d/);
});

test("rediss:// verifies TLS before it sends a password", {
  needs: ["redis-server", "openssl"],
}, async (t) => {
  const [{ cert, key }, port] = [certificate(t), t.freePort()];
  const tls = ["--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key];
  redisServer(t, 0, ...tls, "--tls-auth-clients", "no", "--requirepass", "secret");
  const url = `rediss://:secret@localhost:${port}`;
  await passes(t, `--wait 30 ${url} --ca ${cert}`, /accepting clients, TLSv1/);
  await fails(t, url, /self-signed/);
  await fails(t, url.replace("rediss", "redis+tls"), /self-signed/);
  await passes(t, `${url}?ssl_cert_reqs=none`, /not verified/);
});

test("redis+socket:// checks that socket file", { needs: ["redis-server"] }, async (t) => {
  redisServer(t, 0, "--unixsocket", t.path("redis"));
  await passes(t, `--wait 30 redis+socket://${t.path("redis")}`, /accepting clients/);
});

test("a port that is open but is no such database fails at once", async (t) => {
  const ssh = greeter(t, "SSH-2.0-server\r\n").address;
  const closing = t.listen().serve((socket) => socket.end()).address;
  for (
    const [scheme, name] of [["postgres", "PostgreSQL"], ["mysql", "MySQL"], ["redis", "Redis"]]
  ) {
    const [stranger, gone] = await resultsOf(t, `${scheme}://${ssh} ${scheme}://${closing}`);
    assertEquals(stranger.detail, `expected ${name} and got "SSH-2.0-server\r\n"`);
    assertEquals(gone.detail, "connected, but the peer closed without a reply");
    assert(!stranger.ok && !gone.ok);
  }
});
