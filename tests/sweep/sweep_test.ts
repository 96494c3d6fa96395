import { assert, assertEquals, assertMatch } from "@std/assert";
import { Exchange } from "../../lib/protocols/exchange.ts";
import { Requests } from "../../lib/sweep/requests.ts";
import { ROOT, test } from "../support/scope.ts";
import { POSTGRES_NEEDS, postgresCluster } from "../support/services.ts";

function webServer(t) {
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response("7"),
  );
  t.afterProcesses(() => server.shutdown());
  return `127.0.0.1:${server.addr.port}`;
}

/** Sweeps a shell script in which `get PATH` asks a web server through the forward. */
function sweepScript(t, flags, script) {
  const get = 'get() { curl --noproxy "*" -fsS "http://$NETREX_ADDRESS$@"; }';
  return t.netrex([
    ...`forward 0 ${webServer(t)} --sweep ${flags} --`.split(/ +/),
    "sh",
    "-c",
    `${get}; ${script}`,
  ]);
}

const NEEDS = { needs: ["curl", "setsid", "linux"] };

test("the sweep finds a missing time-out and a retried INSERT, and passes the mended app", {
  needs: POSTGRES_NEEDS,
  slow: true,
  timeout: 180_000,
}, async (t) => {
  const cluster = await postgresCluster(t);
  Deno.writeTextFileSync(`${cluster.data}/pg_hba.conf`, "host all all all trust\n");
  await cluster.start().says(/ready to accept/);
  const url = `postgres://admin@127.0.0.1:${cluster.port}/postgres`;
  const sql = async (text) => (await cluster.tool("psql", "-Atc", text, url).exit()).stdout.trim();
  await sql("CREATE TABLE orders (id uuid, price int)");
  const lines = `prices: forward 0 ${webServer(t)}\ndb: forward 0 127.0.0.1:${cluster.port}\n`;
  const routes = `up ${t.file("shop.netrex", lines)}`;
  const app = `${Deno.execPath()} run -A tests/sweep/shop.mjs`;
  async function sweep(version) {
    const { code, stdout } = await t.run(`${routes} --sweep --json -- ${app} ${version}`, {
      cwd: ROOT,
    });
    assert(!stdout.replace(/"output":"(\\.|[^"])*"/g, "").includes("hunter2"));
    const { runs } = JSON.parse(stdout);
    const doubles = await sql("SELECT count(*) - count(DISTINCT id) FROM orders; TRUNCATE orders");
    return [
      code,
      parseInt(doubles),
      runs.map(({ route, name, outcome }) => `${route} ${name}: ${outcome}`),
    ];
  }
  assertEquals(await sweep("broken"), [1, 1, [
    ...["prices reset before: failed", "prices reply lost: failed", "prices hang: hung"],
    ...["prices status 503: failed", "db reset before: recovered", "db reply lost: sent twice"],
    "db hang: recovered",
  ]]);
  const [code, doubles, outcomes] = await sweep("mended");
  assertEquals([code, doubles, outcomes.map((each) => each.split(": ")[1])], [
    0,
    0,
    Array(7).fill("recovered"),
  ]);
});

test("a hung run is ended with its children, and the table reproduces it", NEEDS, async (t) => {
  const junit = t.path("junit.xml");
  const posts =
    "get /health || exit 3; setsid sleep 600 & pid=$!; get /orders/$$ -d x || get /orders/$$ -d x; kill $pid";
  const flags = `--sweep-timeout 3s --sweep-match ^POST --junit ${junit}`;
  const { code, stdout, stderr } = await sweepScript(t, flags, posts).exit();
  assertEquals(code, 1);
  const rows = stdout.split("\n").slice(1, 5).map((line) => line.split(/ {2,}/));
  const match = String.raw`times=1,match=^POST /orders/[\w-]+$'`;
  assertEquals(rows, [
    ["hung", "hang", "POST /orders/?", `--fault 'hang,${match}`],
    ["sent twice", "reply lost", "POST /orders/?", `--fault 'down:reset,${match}`],
    ["recovered", "reset before", "POST /orders/?", `--fault 'reset,${match}`],
    ["recovered", "status 503", "POST /orders/?", `--fault 'status=503,${match}`],
  ]);
  assertMatch(stdout, /\n4 runs: 1 hung, 1 sent twice, 2 recovered\n$/);
  assertMatch(stderr, /There will be 4 runs for 1 distinct request, each of at most 3s\n\[1\/4\] /);
  assert(!/connection/i.test(stderr));
  assertMatch(Deno.readTextFileSync(junit), /tests="5" failures="1"[^]*<failure message="hung">/);
  assertEquals(t.descendants(), []);
});

test("a sweep that cannot start says why, and a signal reports what it has", NEEDS, async (t) => {
  const cases = [
    ["", "echo oops >&2; exit 3", 1, /oops\nnetrex: nothing was swept.* status 3/],
    ["--sweep-timeout 200ms", "sleep 600", 1, /nothing was swept.* still running/],
    ["", "true", 1, /sent no request/],
    ["--sweep-match DELETE", "get /", 1, /fits no request; the first was GET \//],
    ["--sweep-match (", "get /", 2, /not a regular expression/],
  ];
  await Promise.all(cases.map(async ([flags, script, status, said]) => {
    const { code, stderr } = await sweepScript(t, flags, script).exit();
    assertMatch(stderr, said);
    assertEquals(code, status);
  }));
  assertMatch((await t.run("forward 0 1 --sweep")).stderr, /needs a command/);
  const netrex = sweepScript(t, "--sweep-timeout 1h", "get /");
  await netrex.says(/\[2\/4\]/);
  netrex.kill("SIGINT");
  const { code, stdout } = await netrex.exit();
  assertEquals([code, stdout.split("\n").at(-2)], [130, "2 of 4 runs: 2 failed"]);
});

function kindsOf(protocol, titles) {
  const requests = new Requests(() => true);
  const see = requests.watch(false);
  for (const title of titles) see(new Exchange(protocol, "request", title));
  return [...requests.kinds.values()];
}

Deno.test("inside a transaction, only the commit of a write counts as one", () => {
  const durable = (...titles) =>
    kindsOf("MySQL", titles).filter(({ isDurable }) => isDurable).map(({ first }) => first.title);
  assertEquals(durable("SELECT 1", "DELETE FROM a"), ["DELETE FROM a"]);
  assertEquals(durable("BEGIN", "DELETE FROM a", "COMMIT", "DELETE FROM b"), [
    "COMMIT",
    "DELETE FROM b",
  ]);
  assertEquals(durable("BEGIN", "DELETE FROM a", "ROLLBACK", "begin", "SELECT 1", "COMMIT"), []);
  assertEquals(durable("SET autocommit = 0", "DELETE FROM a", "COMMIT", "DELETE FROM b"), [
    "COMMIT",
  ]);
});

Deno.test("a kind's pattern skips the look-alikes before it, and shows no secret", () => {
  assertEquals(kindsOf("HTTP", ["GET /u/me", "GET /u/me", "GET /u/7"]).map(({ skip }) => skip), [
    0,
    2,
  ]);
  const shown = (protocol, ...titles) => kindsOf(protocol, titles).map(({ folded }) => folded);
  assertEquals(shown("other", "PASS hunter", "QUIT", "\x10\x04MQTT hunter"), [
    { title: "PASS...", pattern: "^PASS" },
    { title: "QUIT", pattern: "^QUIT$" },
    { title: "...", pattern: "^" },
  ]);
  assertEquals(shown("WebSocket", '{"password":"hunter"}')[0].title, '{"pass...');
});
