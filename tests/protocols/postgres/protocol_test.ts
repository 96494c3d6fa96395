import { assertEquals, assertMatch } from "@std/assert";
import pg from "pg";
import { latin1Bytes } from "../../../lib/protocols/text.ts";
import { decodeEveryWay, lineOf, linesOf, overhear, play } from "../../support/decoding.ts";
import { test } from "../../support/scope.ts";
import { POSTGRES_NEEDS, postgresCluster } from "../../support/services.ts";

const int32 = (value: number) =>
  String.fromCharCode(...[24, 16, 8, 0].map((shift) => value >>> shift & 255));
const message = (type: string, body = "") => type + int32(body.length + 4) + body;
const START_UP = message("", `${int32(3 << 16)}user\0ann\0\0`);
const READY = message("Z", "I");
const SYNC = message("S");
const parse = (name: string, sql: string) => message("P", `${name}\0${sql}\0\0\x01${int32(23)}`);
const run = (name: string, value: number) =>
  message("B", `\0${name}\0\0\x01\0\x01\0\x01${int32(4)}${int32(value)}\0\0`) +
  message("E", "\0\0\0\0\0");
const done = (tag: string) => message("2") + message("C", `${tag}\0`);

Deno.test("each execution in a pipeline has its own bytes, and an error skips to the Sync", () => {
  const requests = [parse("a", "INSERT $1"), run("a", -1), run("a", 2), run("a", 3), run("a", 4)];
  const error = message("E", "SERROR\0C23505\0Mduplicate\0\0");
  const found = decodeEveryWay([
    ["up", message("", int32(80877103))],
    ["down", "N"],
    ["up", START_UP],
    ["down", message("R", int32(0)) + READY],
    ["up", requests[0] + SYNC + requests.slice(1, 4).join("") + SYNC + requests[4] + SYNC],
    [
      "down",
      message("1") + READY + done("INSERT 0 1") + error + READY + done("INSERT 0 1") + READY,
    ],
  ]);
  assertEquals(found.map(lineOf), [
    "setup (login of ann) -> OK",
    "setup INSERT $1 -> OK",
    'request INSERT $1 ["-1"] -> INSERT 0 1 (1)',
    'request INSERT $1 ["2"] -> 23505 duplicate',
    'request INSERT $1 ["3"] -> skipped not run, because an earlier statement of the pipeline failed',
    'request INSERT $1 ["4"] -> INSERT 0 1 (1)',
  ]);
  assertEquals(found.slice(1).map(({ up }) => up), requests);
  assertEquals(
    found.slice(2).map(({ down }) => down),
    [done("INSERT 0 1"), error, READY, done("INSERT 0 1") + READY],
  );
});

Deno.test("PostgreSQL is followed from the middle of a connection, and not into TLS", () => {
  const { found } = play([
    ["up", run("old", 1) + SYNC + message("Q", "COMMIT\0")],
    ["down", done("UPDATE 2") + READY + message("C", "COMMIT\0") + READY],
  ]);
  assertEquals(found.map(lineOf), [
    'request (prepared statement old) ["0x00000001"] -> UPDATE 2 (2)',
    "request COMMIT -> COMMIT",
  ]);
  const { warnings } = play([["up", message("", int32(80877103))], ["down", "S"], ["up", "\x16"]]);
  assertMatch(warnings[0], /encrypted with TLS.*sslmode=disable/);
});

test("node-postgres, psql and a pipeline are followed", { needs: POSTGRES_NEEDS }, async (t) => {
  const cluster = await postgresCluster(t);
  Deno.writeTextFileSync(`${cluster.data}/pg_hba.conf`, "host all all all trust\n");
  await cluster.start().says(/ready to accept/);
  const LOGIN = "setup (login of admin to postgres) -> OK";
  const withDriver = (work) =>
    overhear(t, cluster.port, async (port) => {
      const client = new pg.Client({
        host: "127.0.0.1",
        port,
        user: "admin",
        database: "postgres",
      });
      await client.connect();
      await work((...query) => client.query(...query).catch(() => {}));
      await client.end();
    });
  const withTool = (name: string, ...args: string[]) =>
    overhear(t, cluster.port, async (port) => {
      const url = `postgres://admin@127.0.0.1:${port}/postgres`;
      const { code, stderr } = await cluster.tool(name, ...args, url).exit();
      assertEquals(code, 0, stderr);
    });

  const insert = { name: "add", text: "INSERT INTO t\n  VALUES ($1, $2)" };
  const driven = await withDriver(async (query) => {
    await query("CREATE TABLE t (id int UNIQUE DEFERRABLE INITIALLY DEFERRED, name text)");
    await query({ ...insert, values: [1, "é"] });
    await query({ ...insert, values: [2, null] });
    await query({ ...insert, values: [2, "again"] });
    await query("SELECT * FROM t WHERE id > $1", [0]);
    await query("SELEC $1", [1]);
    await query("LISTEN news; NOTIFY news, 'hi'");
  });
  assertEquals(linesOf(driven).map((line) => line.replace(/(23505|42601) .*/, "$1")), [
    LOGIN,
    "request CREATE TABLE t (id int UNIQUE DEFERRABLE INITIALLY DEFERRED, name text) -> CREATE TABLE",
    'request INSERT INTO t VALUES ($1, $2) ["1","é"] -> INSERT 0 1 (1)',
    'request INSERT INTO t VALUES ($1, $2) ["2",null] -> INSERT 0 1 (1)',
    'request INSERT INTO t VALUES ($1, $2) ["2","again"] -> 23505',
    'request SELECT * FROM t WHERE id > $1 ["0"] -> SELECT 2 (2)',
    'request SELEC $1 ["1"] -> 42601',
    "request LISTEN news; NOTIFY news, 'hi' -> NOTIFY",
    "push NOTIFY news hi ->",
  ]);

  const large = play(await withDriver((query) => query("SELECT $1::text", ["x".repeat(300_000)])));
  assertMatch(lineOf(large.found[1]), /^request SELECT \$1::text \["x+…"\] -> SELECT 1 \(1\)$/);

  const rows = t.file("rows", "3\tc\n4\td\n");
  const typed = await withTool("psql", "-X", "-c", `\\copy t from ${rows}`, "-c", "TABLE t", "-d");
  assertEquals(linesOf(typed), [
    LOGIN,
    "request COPY t FROM STDIN -> COPY 2 (2)",
    "request TABLE t -> SELECT 4 (4)",
  ]);

  // As libpq does, this sends a Sync before the data of the COPY, which the server ignores.
  const pipelined = await overhear(t, cluster.port, async (port) => {
    const client = await t.connect(port);
    const messages = [
      message("", `${int32(3 << 16)}user\0admin\0database\0postgres\0\0`),
      parse("a", "SELECT 6 / $1") + run("a", 2) + run("a", 0) + run("a", 3) + SYNC,
      parse("", "COPY t FROM STDIN") + run("", 0) + SYNC + message("d", "5\te\n") + message("c"),
      SYNC + run("", 0) + SYNC + message("d", "x\te\n"),
      SYNC + run("a", 6) + SYNC + message("X"),
    ];
    await client.end(latin1Bytes(messages.join("")));
    await client.readAll();
  });
  assertEquals(linesOf(pipelined).map((line) => line.replace(/ (not run|invalid).*/, "")), [
    LOGIN,
    'request SELECT 6 / $1 ["2"] -> SELECT 1 (1)',
    'request SELECT 6 / $1 ["0"] -> 22012 division by zero',
    'request SELECT 6 / $1 ["3"] -> skipped',
    'request COPY t FROM STDIN ["0"] -> COPY 1 (1)',
    'request COPY t FROM STDIN ["0"] -> 22P02',
    'request SELECT 6 / $1 ["6"] -> SELECT 1 (1)',
  ]);
});
