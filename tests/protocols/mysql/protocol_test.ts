import { assertEquals, assertMatch } from "@std/assert";
import mysql from "mysql2/promise";
import { decodeEveryWay, lineOf, linesOf, overhear, play } from "../../support/decoding.ts";
import { type Scope, test } from "../../support/scope.ts";
import { MARIADB_NEEDS, mariadbServer, MYSQL, mysqlServer } from "../../support/services.ts";

const packet = (sequence: number, payload: string) =>
  String.fromCharCode(...[0, 8, 16].map((shift) => payload.length >> shift & 255), sequence) +
  payload;
const GREETING = packet(0, `\x0a9.0\0${"i".repeat(12)}\0\xff\xff\0\0\0\xff\x09${"\0".repeat(24)}`);
const login = (capabilities: string) => packet(1, `${capabilities}${"\0".repeat(28)}ann\0\0`);
const OK = "\0\0\0\x02\0\0\0";

Deno.test("query attributes, results without EOF packets, and pipelining are followed", () => {
  const requests = [
    packet(0, "\x03\x01\x01\0\x01\xfe\0\x01n\x01vSELECT 1"),
    packet(0, "\x16DO ?"),
    packet(0, "\x17\xff\xff\xff\xff\0\x01\0\0\0"),
  ];
  const replies = [
    ["\x01", "column", "\x011", "\0", `\xfe${OK.slice(1)}`],
    ["\0\x07\0\0\0\0\0\x01\0\0\0\0", "parameter"],
    ["\xff\x28\x04#42000no"],
  ].map((payloads) => payloads.map((payload, at) => packet(at + 1, payload)).join(""));
  const found = decodeEveryWay([
    ["down", GREETING],
    ["up", login("\0\x82\0\x09")],
    ["down", packet(2, "\x01\x03") + packet(3, OK)],
    ["up", requests.join("")],
    ["down", replies.join("")],
    ["up", packet(0, "\x17\x07\0\0\0\x08\x01\0\0\0\x01\0\x01\x02\0\0\xfe\xff")],
    ["down", packet(1, OK)],
  ]);
  assertEquals(found.map(lineOf), [
    "setup (login of ann) -> OK",
    "request SELECT 1 -> OK (2)",
    "setup DO ? -> OK",
    "request DO ? -> 1064 no",
    'request DO ? ["-2"] -> OK (0)',
  ]);
  const pipelined = found.slice(1, 4);
  assertEquals([pipelined.map(({ up }) => up), pipelined.map(({ down }) => down)], [
    requests,
    replies,
  ]);
});

Deno.test("MySQL is followed from the middle of a connection, and not into TLS or compression", () => {
  const { found } = play([["up", packet(0, "\x03COMMIT")], ["down", packet(1, OK)]]);
  assertEquals(found.map(lineOf), ["request COMMIT -> OK (0)"]);
  for (const [flags, why] of [["\0\x8a\0\0", /TLS/], ["\x20\x82\0\0", /compressed/]] as const) {
    assertMatch(play([["down", GREETING], ["up", login(flags)]]).warnings[0], why);
  }
});

const SET_UP = "CREATE DATABASE shop; CREATE TABLE shop.t (id int PRIMARY KEY, name longtext);\n";

async function followsClients(t: Scope, serverPort: number) {
  const withDriver = (work) =>
    overhear(t, serverPort, async (port) => {
      const where = { host: "127.0.0.1", port, user: "root", database: "shop", timezone: "Z" };
      const client = await mysql.createConnection({ ...where, multipleStatements: true });
      await work(client);
      await client.end();
    });
  const driven = await withDriver(async (client) => {
    const insert = "INSERT INTO t VALUES (?, ?)";
    await client.execute(insert, [1, "é"]);
    await client.execute(insert, [2, null]);
    await client.execute(insert, [2, new Date("2020-01-02T03:04:05Z")]).catch(() => {});
    await client.execute("SELECT * FROM t WHERE id > ?", [0.5]);
    await client.query("SELECT * FROM t; DELETE FROM t WHERE id = 2");
    await client.execute("SELEC 1").catch(() => {});
    await client.ping();
  });
  assertEquals(linesOf(driven).map((line) => line.replace(/(106\d) .*/, "$1")), [
    "setup (login of root to shop) -> OK",
    "setup INSERT INTO t VALUES (?, ?) -> OK",
    'request INSERT INTO t VALUES (?, ?) ["1","é"] -> OK (1)',
    'request INSERT INTO t VALUES (?, ?) ["2",null] -> OK (1)',
    'request INSERT INTO t VALUES (?, ?) ["2","2020-01-02 03:04:05"] -> 1062',
    "setup SELECT * FROM t WHERE id > ? -> OK",
    'request SELECT * FROM t WHERE id > ? ["0.5"] -> OK (2)',
    "request SELECT * FROM t; DELETE FROM t WHERE id = 2 -> OK (3)",
    "setup SELEC 1 -> 1064",
    "request PING -> OK",
  ]);

  // Past 16 MiB, a query and a row each take two packets.
  const large = await withDriver(async (client) => {
    await client.query(`SELECT '${"x".repeat(17 << 20)}' AS a`);
    await client.query("DO 1");
  });
  assertEquals(
    play(large).found.slice(1).map((each) => lineOf(each).replace(/x+/, "x")),
    ["request SELECT 'x -> OK (1)", "request DO 1 -> OK (0)"],
  );

  const load = `LOAD DATA LOCAL INFILE '${t.file("rows", "3\tc\n4\td\n")}' INTO TABLE t`;
  const typed = await overhear(t, serverPort, async (port) => {
    const options = "--no-defaults --skip-ssl --local-infile -h 127.0.0.1 -u root".split(" ");
    const client = t.spawn([
      "mariadb",
      ...options,
      "-P",
      port,
      "-e",
      `${load}; SELECT * FROM t`,
      "shop",
    ]);
    const { code, stderr } = await client.exit();
    assertEquals(code, 0, stderr);
  });
  assertEquals(linesOf(typed).slice(-2), [
    `request ${load} -> OK (2)`,
    "request SELECT * FROM t -> OK (3)",
  ]);
}

const OPTIONS = ["--max-allowed-packet=64M", "--local-infile=1"];

test("mysql2 and the shell are followed to MariaDB", { needs: MARIADB_NEEDS }, async (t) => {
  const database = await mariadbServer(t);
  await database.start(OPTIONS).says(/ready for connections/);
  await database.sql(SET_UP);
  await followsClients(t, database.port);
});

test("and to MySQL", { needs: [MYSQL, "mariadb"], slow: true, timeout: 180_000 }, async (t) => {
  const { server, port } = await mysqlServer(t, SET_UP.replace("; ", ";\n"), OPTIONS);
  await server.says(/ready for connections.*port: [1-9]/);
  await followsClients(t, port);
});
