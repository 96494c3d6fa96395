// Connection strings against a real PostgreSQL, with psql as the witness of what libpq does.
import { assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { checkArgs, fails, passes, resultsOf } from "../../support/checks.ts";
import { type Scope, test } from "../../support/scope.ts";
import { POSTGRES_NEEDS, postgresCluster } from "../../support/services.ts";

const QUERY = ["--query", "select 1"];
const USERS = ["app", "plain", "secure", "clear", "holder"];

/** Each user's password is `right`. The certificate is for `db.test` alone. */
async function guardedPostgres(t: Scope) {
  const [cluster, ca] = [await postgresCluster(t), certificate(t, "ca")];
  const own = certificate(t, "db", { issuer: ca, names: "DNS:db.test", signing: ["-sha384"] });
  const rules = [
    "local all all trust",
    "hostnossl all plain all scram-sha-256",
    "hostssl all secure all scram-sha-256",
    "hostssl all holder all cert",
    "host all clear all password",
    "host all app all scram-sha-256",
  ];
  Deno.writeTextFileSync(`${cluster.data}/pg_hba.conf`, rules.join("\n") + "\n");
  Deno.chmodSync(ca.cert, 0o644);
  await cluster.start(cluster.tls(own), `ssl_ca_file=${ca.cert}`).says(/ready to accept/);
  const sql = USERS.map((name) => `create role ${name} login password 'right';`).join("") +
    "create table users (age int); grant all on users to app";
  const where = ["-h", cluster.folder, "-p", cluster.port, "-U", "admin", "postgres"];
  assertEquals((await cluster.tool("psql", ...where, "-c", sql).exit()).code, 0);
  return { ...cluster, ca };
}

function home(t: Scope, name: string, files: Record<string, string>) {
  Deno.mkdirSync(t.path(`${name}/.postgresql`), { recursive: true });
  for (const [path, text] of Object.entries(files)) {
    Deno.writeTextFileSync(t.path(`${name}/${path}`), text, { mode: 0o600 });
  }
  return t.path(name);
}

test("a string logs in exactly when psql does, directly and through PgBouncer", {
  needs: [...POSTGRES_NEEDS, "psql", "openssl", "pgbouncer"],
  timeout: 180_000,
}, async (t) => {
  const { port, ca, folder } = await guardedPostgres(t);
  const [other, holder] = [certificate(t, "other"), certificate(t, "holder", { issuer: ca })];
  const [dead, text] = [t.freePort(), Deno.readTextFileSync];
  const at = `host=127.0.0.1 port=${port}`;
  const named = `host=db.test hostaddr=127.0.0.1 port=${port}`;
  const services = `# Ours\n[shop]\nhost=127.0.0.1\nport=${port}\nuser=plain\n\n` +
    `[strict]\nhost=127.0.0.1\nport=${port}\nuser=plain\nsslmode=require\n`;
  const groups: [Record<string, string>, Record<string, boolean>][] = [
    [{ HOME: home(t, "bare", { ".pg_service.conf": services }) }, {
      [`connect_timeout=5 ${at}`]: true,
      [`${named} sslmode=verify-full sslrootcert=${ca.cert}`]: true,
      [`${named.replace("db.", "no.")} sslmode=verify-full sslrootcert=${ca.cert}`]: false,
      [`${at} user=plain`]: true,
      [`${at} user=plain sslmode=require`]: false,
      [`${at} user=secure sslmode=allow`]: true,
      [`${at} user=secure sslmode=disable`]: false,
      [`${at} channel_binding=require`]: true,
      [`${at} channel_binding=require sslmode=disable`]: false,
      [`${at} channel_binding=require user=clear`]: false,
      [`host=${folder} port=${port} channel_binding=require`]: false,
      [`${at} user=holder sslcert=${holder.cert} sslkey=${holder.key}`]: true,
      [`${at} user=holder`]: false,
      [`postgres:///?host=127.0.0.1,127.0.0.1&port=${dead},${port}`]: true,
      [`postgres://127.0.0.1:${dead},127.0.0.1:${dead}/?port=${port}`]: true,
      [`host=a.test,db.test hostaddr=127.0.0.1,127.0.0.1 port=${dead},${port}`]: true,
      "service=shop": true,
      "service=strict": false,
      "service=strict user=app": true,
      [`postgres://?service=shop&port=${dead}`]: false,
    }],
    [{ PGHOST: `${t.path("none")},127.0.0.1`, PGPORT: `${dead},${port}` }, { "user=app": true }],
    [{ PGHOSTADDR: "127.0.0.1", PGSSLMODE: "verify-full", PGSSLROOTCERT: ca.cert }, {
      [`host=db.test port=${port}`]: true,
      [`postgres://no.test:${port}`]: false,
    }],
    [{ PGCHANNELBINDING: "require", PGSERVICEFILE: t.file("own", services), PGSERVICE: "shop" }, {
      "user=app": true,
      "user=clear": false,
    }],
    [{ HOME: home(t, "wary", { ".postgresql/root.crt": text(other.cert) }) }, {
      [`${at} sslmode=require`]: false,
      [`${at} sslmode=prefer`]: true,
    }],
    [{
      PGPASSWORD: "",
      HOME: home(t, "full", {
        ".postgresql/root.crt": text(ca.cert),
        ".postgresql/postgresql.crt": text(holder.cert),
        ".postgresql/postgresql.key": text(holder.key),
        ".pgpass": `*:1:*:app:wrong\n*:${port}:postgres:app:ri\\ght\n`,
      }),
    }, {
      [`${named} sslmode=verify-full`]: true,
      [`${at} sslmode=verify-ca user=holder`]: true,
      [`${at} sslmode=verify-full`]: false,
      [`${at} user=secure`]: false,
    }],
  ];
  const common = {
    HOME: t.path("bare"),
    PGUSER: "app",
    PGPASSWORD: "right",
    PGDATABASE: "postgres",
  };
  await Promise.all(groups.map(async ([own, wanted], group) => {
    const [env, strings] = [{ ...common, ...own }, Object.keys(wanted)];
    const file = t.file(`group-${group}`, strings.map((each) => `'${each}'`).join("\n"));
    const results = await resultsOf(t, ["--from", file, ...QUERY], { env });
    for (const [at, string] of strings.entries()) {
      const psql = await t.spawn(["psql", "-Xwc", "select 1", string], { env }).exit();
      assertEquals(
        [results[at].ok, psql.code === 0],
        [wanted[string], wanted[string]],
        `${string}: ${results[at].detail}; ${psql.stderr}`,
      );
    }
  }));

  // This psql may be too old for the first two, and the third is Prisma's.
  const url = (user: string) => `postgres://${user}:right@127.0.0.1:${port}/postgres`;
  const results = await resultsOf(t, [
    `${url("app")}?require_auth=scram-sha-256`,
    `${url("clear")}?require_auth=scram-sha-256`,
    `${url("app")}?sslrootcert=system`,
    `${url("app")}?sslmode=require&sslcert=${ca.cert}`,
    `${url("app")}?sslmode=require&sslcert=${other.cert}`,
    ...QUERY,
  ], { env: common });
  assertEquals(results.map(({ ok }) => ok), [true, false, false, true, false]);
  const refusal = await t.run(checkArgs([url("app")]), { env: { PGGSSENCMODE: "require" } });
  assertMatch(refusal.stderr, /cannot obey PGGSSENCMODE/);
  await fails(t, url("app"), /wrong name/, {
    env: { PGSSLMODE: "verify-full", PGSSLROOTCERT: ca.cert },
  });

  const pooled = t.freePort();
  const config = t.file(
    "pgbouncer.ini",
    `[databases]\npostgres = host=${folder} port=${port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n` +
      `listen_port = ${pooled}\nunix_socket_dir =\npool_mode = statement\ndefault_pool_size = 1\n` +
      `auth_type = scram-sha-256\nauth_file = ${t.file("users", '"app" "right"\n')}\n`,
  );
  await t.spawn(["pgbouncer", ...Deno.uid() === 0 ? ["-u", "postgres"] : [], config]).says(
    /process up/,
  );
  const bouncer = `postgres://app:right@127.0.0.1:${pooled}/postgres`;
  await passes(t, [`${bouncer}?schema=x`, "--query", "show search_path", "--expect", '^"?x"?$']);
  const after = await t.spawn(["psql", "-XAtc", "show search_path", bouncer]).exit();
  assertMatch(after.stdout, /public/);
  await fails(t, [bouncer, "--query", "delete from users"], /read-only transaction/);
});
