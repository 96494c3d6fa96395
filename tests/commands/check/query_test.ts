// `netrex check --query`, `--stable` and logins, against real SQL servers.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { checkArgs, fails, greeter, loginsGive, passes, resultsOf } from "../../support/checks.ts";
import { Host } from "../../support/namespaces.ts";
import { type Scope, test } from "../../support/scope.ts";
import {
  MARIADB_NEEDS,
  mariadbServer,
  MYSQL,
  mysqlServer,
  POSTGRES_NEEDS,
  postgresCluster,
  redisServer,
} from "../../support/services.ts";

const SLOW = { slow: true, timeout: 300_000 };
const ALL_PASSED = /^(ok .*300 of 300.*\n)+$/;

async function runningPostgres(t: Scope, ...settings: string[]) {
  const cluster = await postgresCluster(t);
  const server = cluster.start(...settings);
  await server.says(/ready to accept/);
  const sql = async (statement: string) => {
    const where = ["-h", cluster.folder, "-p", cluster.port, "-U", "admin", "postgres"];
    const { code, stdout, stderr } = await cluster.tool("psql", "-XAt", ...where, "-c", statement)
      .exit();
    assertEquals(code, 0, stderr);
    return stdout.trim();
  };
  await sql("alter role admin password 'p@ss word'");
  return {
    cluster,
    server,
    sql,
    url: `postgres://admin:p%40ss%20word@127.0.0.1:${cluster.port}/postgres`,
  };
}

/** What both kinds of server must do with a statement. `sql` runs one as the administrator. */
async function obeysQueries(
  t: Scope,
  url: string,
  sql: (statement: string) => Promise<string>,
  many: string,
) {
  const query = (statement: string, ...more: string[]) => [url, "--query", statement, ...more];
  const waiter = t.netrex(
    checkArgs(query("select name, age from users", "--wait", "100", "--expect", "^é\tNULL$")),
  );
  await waiter.says(/the query failed: .*users.* exist/);
  await sql("create table users (name text, age int)");
  await waiter.says(/got "" in 0 rows/);
  await sql("insert into users values ('a', 1), ('é', null)");
  assertMatch((await waiter.exit()).stdout, /^ok .*the query gave 2 rows, matched/);
  await Promise.all([
    fails(t, query("delete from users"), /read.only/i),
    fails(t, query("drop table users"), /read.only/i),
    fails(t, query("commit; delete from users"), /multiple commands|syntax/),
    passes(t, query(many), /1000 or more rows/),
    fails(t, [url.replace("word", "wrong"), "--query", "select 1"], /the login failed: /),
  ]);
  assertEquals(await sql("select count(*) from users"), "2");
  await loginsGive(t, {
    [url]: /^ok .*logged in/,
    [url.replace("word", "wrong")]: /^FAIL .*the login failed: (password auth|Access denied)/,
    [`${url}2`]: /^FAIL .*the login failed: .*(postgres2|shop2)/,
  });
}

test("--query waits for a migration in PostgreSQL, and cannot write", {
  needs: POSTGRES_NEEDS,
  timeout: 180_000,
}, async (t) => {
  const { cluster: { port, folder }, server, sql, url } = await runningPostgres(t);
  await obeysQueries(t, url, sql, "select generate_series(1, 2000000000)");
  const query = ["--query", "select current_user"];
  const strings = [
    `host=127.0.0.1 port=${port} dbname=postgres user=admin password='p@ss word'`,
    `Host=127.0.0.1;Port=${port};Username=admin;Password=p@ss word;Database=postgres`,
    `jdbc:postgresql://127.0.0.1:${port}/postgres?user=admin&password=p%40ss%20word`,
    "postgres:///postgres",
    "env:DATABASE_URL",
  ];
  const env = { PGHOST: folder, PGPORT: String(port), PGUSER: "admin", DATABASE_URL: url };
  await passes(t, [...strings, ...query, "--expect", "^admin$"], /^(ok .*\n){5}$/, { env });
  const bare = `postgres://admin@127.0.0.1:${port}/postgres`;
  await passes(t, [bare, ...query], undefined, { env: { PGPASSWORD: "p@ss word" } });
  await fails(t, [bare, ...query], /wants a password/, { env: { PGPASSWORD: "" } });
  await sql('create schema "Shop"; create table "Shop".orders ()');
  const orders = ["--query", "select from orders"];
  const inSchema = [
    `${url}?schema=Shop`,
    `jdbc:${url}?currentSchema="Shop",public`,
    `${url}?options=-c%20search_path%3D"Shop"`,
    `${strings[1]};Search Path='"Shop"'`,
  ];
  await passes(t, [...inSchema, ...orders], /^(ok .*\n){4}$/);
  await passes(t, [url, ...orders], undefined, { env: { PGOPTIONS: '--search_path="Shop"' } });
  await fails(t, [url, ...orders], /"orders" does not exist/);
  assertNotMatch(server.stderr, /packet|frontend|unexpected EOF|reset by peer/);
});

test("a statement that outlasts its try is ended in PostgreSQL too", {
  needs: POSTGRES_NEEDS,
  ...SLOW,
}, async (t) => {
  const { server, url } = await runningPostgres(t);
  await fails(
    t,
    [url, "--query", "select pg_sleep(1000)", "-w", "4"],
    /did not finish|statement timeout/,
  );
  await server.says(/canceling statement due to statement timeout/);
  await fails(t, [url, "--query", "select repeat('x', 20000000)"], /more than 16 MiB/);
});

test("--stable does not pass on the temporary server of PostgreSQL's image", {
  needs: POSTGRES_NEEDS,
  ...SLOW,
}, async (t) => {
  const { cluster, server } = await runningPostgres(t);
  const waiter = t.netrex(
    checkArgs(`-v --wait 200 --stable 8s postgres://127.0.0.1:${cluster.port}`),
  );
  await waiter.says(/Connected from/, 2);
  server.kill("SIGINT");
  await server.exit();
  await waiter.says(/passed, but .* later/);
  assertEquals(waiter.status, undefined);
  cluster.start();
  assertMatch((await waiter.exit()).stdout, /^ok .*stayed ready 8s/);
});

test("300 checks under each of PostgreSQL's login methods leave nothing in its log", {
  needs: [...POSTGRES_NEEDS, "openssl"],
  ...SLOW,
}, async (t) => {
  const [cluster, own] = [await postgresCluster(t), certificate(t)];
  const methods = ["trust", "password", "md5", "scram-sha-256"];
  const rules = methods.map((method) => `host all ${method} all ${method}\n`).join("");
  Deno.writeTextFileSync(
    `${cluster.data}/pg_hba.conf`,
    `local all all trust\n${rules}hostssl all tls all md5\n`,
  );
  const server = cluster.start(cluster.tls(own), "password_encryption=md5");
  await server.says(/ready to accept/);
  const role = (name: string) => `create role "${name}" login password 'right';`;
  const roles = ["trust", "password", "md5", "tls"].map(role).join("") +
    `set password_encryption = 'scram-sha-256'; ${role("scram-sha-256")}`;
  await cluster.tool(
    "psql",
    "-h",
    cluster.folder,
    "-p",
    cluster.port,
    "-U",
    "admin",
    "postgres",
    "-c",
    roles,
  ).exit();
  const url = (user: string) => `postgres://${user}:right@localhost:${cluster.port}/postgres`;
  const before = server.stderr.length;
  await passes(
    t,
    [...methods.map(url), `${url("tls")}?sslmode=require`, "--count", 300],
    ALL_PASSED,
  );
  const urls = [
    ...methods.map((user) => `${url(user)}?sslmode=disable`),
    url("tls"),
    `${url("tls")}?sslmode=verify-full&sslrootcert=${own.cert}`,
  ];
  await passes(t, [...urls, "--query", "select 1", "--count", 10], /^(ok .*10 of 10.*\n){6}$/);
  assertEquals(server.stderr.slice(before), "");
});

test("--query waits for a migration in MariaDB, and a full server does not pass", {
  needs: MARIADB_NEEDS,
  timeout: 180_000,
}, async (t) => {
  const database = await mariadbServer(t);
  await database.start(["--max-connections=10"]).says(/ready for connections/);
  await database.sql(
    "create database shop; create user app@localhost identified by 'p@ss word'; grant all on shop.* to app@localhost",
  );
  const url = `mysql://app:p%40ss%20word@127.0.0.1:${database.port}/shop`;
  await obeysQueries(
    t,
    url,
    (statement) =>
      database.sql(
        `set names utf8mb4; use shop; alter database character set utf8mb4; ${statement}`,
      ),
    "select * from seq_1_to_2000000000",
  );
  await passes(t, [
    `app:p@ss word@tcp(127.0.0.1:${database.port})/shop?parseTime=true`,
    `app:p@ss word@unix(${database.socket})/shop`,
    `mysql:Server=127.0.0.1;Port=${database.port};Uid=app;Pwd="p@ss word";Database=shop`,
    ...["--query", "select 1 from users"],
  ]);
  await fails(t, [`${url}?ssl-mode=REQUIRED`, "--query", "select 1"], /TLS turned off/);
  await fails(
    t,
    [`${url}?ssl-mode=REQUIRED`, "--query", "select 1", "--count", 300],
    /0 of 1 passed/,
  );

  for (let held = 0; held < 10; held++) {
    const session = t.spawn(database.client);
    await session.write("select 'held';\n");
    await session.prints(/held/);
  }
  await fails(t, url, /not ready: Too many connections, error 1040/);
});

/** Each account is named after its method, and its password is `right`. */
async function blocksNobody(t: Scope, host: Host, port: number, accounts: string[]) {
  const url = (login: string) => `mysql://${login}127.0.0.1:${port}`;
  // Broken handshakes are counted for every address but 127.0.0.1.
  const from = ["-s", "127.0.0.2"];
  const right = accounts.map((name) => url(`${name}:right@`));
  await passes(t, [...right, ...from], /^(ok .*accepting clients \([^,]*\) \(.*\n)+$/, { host });
  await passes(t, [...right, ...from, "--query", "select 1"], undefined, { host });
  await passes(t, [...right, ...from, "--count", 300], ALL_PASSED, { host });
  // From here on no login succeeds, which would reset the count.
  const wrong = accounts.flatMap((name) => [url(`${name}:wrong@`), url(`${name}@`)]);
  await passes(t, [...wrong, url(""), ...from, "--count", 300], ALL_PASSED, { host });
  // For a name that it does not know, a server picks any of its methods.
  const strangers = Array.from({ length: 60 }, (_, at) => url(`stranger${at}@`));
  for (let at = 0; at < strangers.length; at += 20) {
    await passes(t, [...strangers.slice(at, at + 20), ...from], undefined, { host });
  }
  const results = await resultsOf(t, [...wrong, ...from, "--query", "select 1"], { host });
  for (const { detail } of results) assertMatch(detail, /the login failed: Access denied/);
}

for (const mandatory of [false, true]) {
  test(
    `300 checks under each of MariaDB's login methods block no host${
      mandatory ? ", with TLS mandatory" : ""
    }`,
    {
      needs: [...MARIADB_NEEDS, "root", "ip", "openssl"],
      ...SLOW,
    },
    async (t) => {
      const [host, database, { cert, key }] = [new Host(t), await mariadbServer(t), certificate(t)];
      host.hosts("127.0.0.2 app.test");
      const options = [
        "--max-connect-errors=1",
        "--plugin-load-add=auth_ed25519",
        "--plugin-load-add=auth_pam_v1",
        `--ssl-cert=${cert}`,
        `--ssl-key=${key}`,
      ];
      await database.start([...options, `--require-secure-transport=${mandatory}`], host).says(
        /ready for connections/,
      );
      await database.sql(`create user native identified by 'right';
      create user ed25519 identified via ed25519 using password('right');
      create user either identified via unix_socket or ed25519 using password('right')`);
      const url = `mysql://ed25519:right@localhost:${database.port}`;
      if (mandatory) {
        await passes(t, `${url} ${url}?ssl-mode=REQUIRED -s 127.0.0.2 --count 300`, ALL_PASSED, {
          host,
        });
      } else await blocksNobody(t, host, database.port, ["native", "ed25519", "either"]);
      await database.sql("create user pam identified via pam using 'none'");
      await passes(
        t,
        `mysql://pam:right@localhost:${database.port} -s 127.0.0.2 --count 300`,
        ALL_PASSED,
        { host },
      );
      const query = ["--query", "select 1", "-s", "127.0.0.2"];
      await passes(
        t,
        [url, `${url}?ssl-mode=VERIFY_IDENTITY&ssl-ca=${cert}`, ...query],
        /not verified.*\n.*days left \(/,
        { host },
      );
      await fails(t, [`${url}?tls=true`, ...query], /self-signed/, { host });
    },
  );
}

test("300 checks under each of MySQL's login methods block no host", {
  needs: [MYSQL, "root", "ip"],
  ...SLOW,
}, async (t) => {
  const host = new Host(t);
  host.hosts("127.0.0.2 app.test");
  const methods = ["caching_sha2_password", "sha256_password"];
  const accounts = methods.map((name) =>
    `create user ${name} identified with ${name} by 'right';\n`
  ).join("");
  const { server, port } = await mysqlServer(
    t,
    `${accounts}create database shop;\ngrant all on shop.* to ${methods[0]};\n`,
    ["--max-connect-errors=1"],
    host,
  );
  await server.says(/ready for connections.*port: [1-9]/);
  await blocksNobody(t, host, port, methods);
  const url = `mysql://${methods[0]}:right@127.0.0.1:${port}/shop`;
  await passes(
    t,
    [url, `${url}?ssl-mode=DISABLED`, "--query", "select 6 * 7", "--expect", "42"],
    /TLSv1.*\n.*matched \/42\/ \(/,
    { host },
  );
  await fails(t, [url, "--query", "create table users (age int)"], /READ ONLY/, { host });
  const root = `root@unix(${t.path("mysql.sock")})/`;
  await passes(t, [root, "--query", "set global require_secure_transport = on"], undefined, {
    host,
  });
  await passes(t, `${url} ${url}?ssl-mode=REQUIRED -s 127.0.0.2 --count 300`, ALL_PASSED, { host });
});

test("a fresh MySQL takes the right password without TLS, where the URL lets it be sent", {
  needs: [MYSQL],
  ...SLOW,
}, async (t) => {
  // The server remembers a login that succeeds, so each case has its own account.
  const accounts = ["socket", "asks", "pinned", "wary"]
    .map((name) => `create user ${name}_ identified by 'right';\n`).join("");
  const { server, port } = await mysqlServer(t, accounts, []);
  await server.says(/ready for connections.*port: [1-9]/);
  const url = (name: string) => `mysql://${name}_:right@127.0.0.1:${port}?ssl-mode=DISABLED`;
  const results = await resultsOf(t, [
    `socket_:right@unix(${t.path("mysql.sock")})/`,
    `${url("asks")}&allowPublicKeyRetrieval=true`,
    `${url("pinned")}&serverRSAPublicKeyFile=${t.path("mysql/public_key.pem")}`,
    url("wary"),
    ...["--query", "select 1"],
  ]);
  assertEquals(results.map(({ ok }) => ok), [true, true, true, false]);
  assertMatch(results[3].detail, /without TLS, it needs allowPublicKeyRetrieval=true/);
  await passes(
    t,
    [`wary_:right@unix(${t.path("mysql.sock")})/?tls=skip-verify`, "--require-login"],
    /logged in\), TLSv1/,
  );
});

test("300 checks under each of Redis's login methods leave nothing in its log", {
  needs: ["redis-server"],
  ...SLOW,
}, async (t) => {
  const [open, closed] = [t.freePort(), t.freePort()];
  const servers = [
    redisServer(t, open),
    redisServer(t, closed, "--requirepass", "right", "--user", "app", "on", ">right", "+ping"),
  ];
  for (const server of servers) await server.prints(/Ready to accept/);
  const logs = servers.map(({ stdout }) => stdout);
  const urls = ["", ":right@", ":wrong@", "app:right@"].map((login) =>
    `redis://${login}127.0.0.1:${closed}`
  );
  await passes(t, [
    `redis://127.0.0.1:${open}`,
    ...urls,
    `127.0.0.1:${closed},password=right`,
    "--count",
    300,
  ], ALL_PASSED);
  assertEquals(servers.map(({ stdout }) => stdout), logs);
});

test("--query fails plainly on a port that is no such database", async (t) => {
  const [ssh, closing] = [
    greeter(t, "SSH-2.0-server\r\n"),
    t.listen().serve((socket) => socket.end()),
  ];
  const urls = [ssh, closing].flatMap((
    { address },
  ) => [`postgres://${address}?sslmode=disable`, `mysql://me@${address}`]);
  const results = await resultsOf(t, [...urls, "--query", "select 1"]);
  assertEquals(results.map(({ detail }) => detail), [
    'expected PostgreSQL and got "SSH-2.0-server\r\n"',
    'expected MySQL and got "SSH-2.0-server\r\n"',
    ...Array(2).fill("connected, but the peer closed without a reply"),
  ]);
});
