// Aimed faults between real clients and real servers.
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { Redis } from "ioredis";
import mysql from "mysql2/promise";
import pg from "pg";
import { DEFAULT, startControl } from "../../support/control.ts";
import { noise } from "../../support/data.ts";
import { test } from "../../support/scope.ts";
import {
  MARIADB_NEEDS,
  mariadbServer,
  POSTGRES_NEEDS,
  postgresCluster,
  redisServer,
} from "../../support/services.ts";

/** `aim` puts one fault in place of those before. */
async function forwardTo(t, target, flags = "") {
  const control = await startControl(t, `127.0.0.1:0 127.0.0.1:${target} ${flags}`);
  async function aim(fault) {
    await control.call("DELETE", `${DEFAULT}/faults`);
    await control.call("POST", `${DEFAULT}/faults`, { fault });
  }
  return { ...control, aim, port: await control.netrex.port() };
}

async function millisecondsFor(work) {
  const started = performance.now();
  await work;
  return performance.now() - started;
}

test("fetch and curl fail twice, and then get through", { needs: ["curl"] }, async (t) => {
  const seen = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    seen.push(`${new URL(request.url).pathname} ${(await request.bytes()).length}`);
    return new Response("made");
  });
  t.afterProcesses(() => server.shutdown());
  const { port, aim, netrex } = await forwardTo(t, server.addr.port);
  const url = `http://127.0.0.1:${port}`;
  const client = t.own(Deno.createHttpClient({}));
  const post = async (path) => {
    const response = await fetch(url + path, { client, method: "POST", body: noise(3e6) });
    await response.text();
    return response.status;
  };
  assertEquals(await post("/orders"), 200);
  await aim("status=503,times=2,match=^POST /orders");
  const statuses = [];
  for (const path of ["/orders", "/cart", "/orders", "/orders"]) statuses.push(await post(path));
  assertEquals(statuses, [503, 200, 503, 200]);
  assertEquals(seen.splice(0), ["/orders 3000000", "/cart 3000000", "/orders 3000000"]);
  assertEquals(netrex.stderr.match(/Accepted/g).length, 1);

  await aim("status=429,retry-after=1s,times=1");
  const upload = `--data-binary @${t.file("big", noise(2e6))}`;
  const curl = await t.spawn(`curl --noproxy * -f --retry 1 ${upload} ${url}/upload`).exit();
  assertEquals([curl.code, curl.stdout, seen], [0, "made", ["/upload 2000000"]]);
  assertMatch(curl.stderr, /retry in 1 second/i);
});

test("node-postgres and psql lose the reply to a COMMIT", { needs: POSTGRES_NEEDS }, async (t) => {
  const cluster = await postgresCluster(t);
  Deno.writeTextFileSync(`${cluster.data}/pg_hba.conf`, "host all all all trust\n");
  await cluster.start().says(/ready to accept/);
  const { port, aim } = await forwardTo(t, cluster.port);
  async function connect() {
    const client = new pg.Client({ host: "127.0.0.1", port, user: "admin", database: "postgres" });
    await client.on("error", () => {}).connect();
    return client;
  }
  const psql = (sql) =>
    cluster.tool("psql", "-Atc", sql, `postgres://admin@127.0.0.1:${port}/postgres`).exit();

  // This connection is open before any fault is, as one in a pool would be.
  const pooled = await connect();
  await pooled.query("CREATE TABLE t (id int)");
  await aim("down:reset=0B,times=1,match=COMMIT");
  await pooled.query("BEGIN");
  await pooled.query("INSERT INTO t VALUES ($1)", [1]);
  await assertRejects(() => pooled.query("COMMIT"));

  await aim("reset,skip=1,match=^INSERT");
  const fresh = await connect();
  const insert = (id) =>
    fresh.query({ name: "add", text: "INSERT INTO t VALUES ($1)", values: [id] });
  await insert(2);
  await assertRejects(() => insert(3));

  await aim("down:reset,match=VALUES \\(4");
  assertEquals((await psql("INSERT INTO t VALUES (4)")).code, 2);
  assertEquals((await psql("SELECT id FROM t ORDER BY id")).stdout, "1\n2\n4\n");
});

test(
  "mysql2's text and prepared statements are struck",
  { needs: MARIADB_NEEDS, slow: true },
  async (t) => {
    const database = await mariadbServer(t);
    await database.start().says(/ready for connections/);
    await database.sql("CREATE DATABASE shop; CREATE TABLE shop.t (id int)");
    const { port, aim } = await forwardTo(t, database.port);
    const connect = async () =>
      (await mysql.createConnection({ host: "127.0.0.1", port, user: "root", database: "shop" }))
        .on("error", () => {});

    const pooled = await connect();
    await aim("delay=200ms,match=FROM t");
    assert(await millisecondsFor(pooled.query("SELECT id FROM t")) >= 200);
    await aim("down:reset,skip=1,match=^INSERT");
    await pooled.execute("INSERT INTO t VALUES (?)", [1]);
    await assertRejects(() => pooled.execute("INSERT INTO t VALUES (?)", [2]));

    await aim("reset,match=COMMIT");
    const fresh = await connect();
    await fresh.beginTransaction();
    await fresh.query("INSERT INTO t VALUES (3)");
    await assertRejects(() => fresh.commit());
    assertEquals(await database.sql("SELECT id FROM shop.t"), "1\n2");
  },
);

test(
  "ioredis sends a command again when its reply is lost",
  { needs: ["redis-server"] },
  async (t) => {
    const target = t.freePort();
    await redisServer(t, target).prints(/Ready to accept/);
    const { port, aim } = await forwardTo(t, target);
    const redis = new Redis(port, "127.0.0.1").on("error", () => {});
    t.own({ close: () => redis.disconnect() });
    await redis.ping();
    await aim("down:reset,times=1,match=^INCR lost");
    assertEquals([await redis.incr("kept"), await redis.incr("lost")], [1, 2]);
    await aim("reset,times=1,match=^INCR");
    assertEquals(await redis.incr("unsent"), 1);

    await aim("down:delay=200ms,match=^GET lost");
    const replies = ["kept", "lost", "unsent"].map((key) => redis.get(key));
    assert(await millisecondsFor(replies[1]) >= 200);
    assertEquals(await Promise.all(replies), ["1", "2", "1"]);
  },
);
