import { assertEquals, assertMatch } from "@std/assert";
import { controlOf, portOf } from "../../../support/control.ts";
import { test } from "../../../support/scope.ts";

test("toxiproxy-cli drives toxiproxy-server, and prints its lines", async (t) => {
  const config = t.file("config.json", '[{"name":"db","listen":"127.0.0.1:0","upstream":"db:1"}]');
  const server = t.netrex(
    `as toxiproxy-server --host 127.0.0.1 -port=0 -config ${config} -seed -5`,
  );
  const { url } = await controlOf(server);
  const steps = [
    ["create -l localhost:0 --upstream=localhost:6379 cache", /^Created new proxy cache\n$/],
    [
      "toxic add -t latency -a latency=100 cache",
      /^Added downstream latency toxic 'latency_downstream' on proxy 'cache'\n$/,
    ],
    ["t a cache --type timeout -n hole -u --toxicity 0.25", /^Added upstream timeout toxic 'hole'/],
    [
      "toxic update -n latency_downstream -a jitter=5 cache",
      /^Updated toxic 'latency_downstream' on/,
    ],
    [
      "inspect cache",
      /\tattributes=\[\tjitter=5\tlatency=100\t\]\nhole\ttype=timeout\tstream=upstream\ttoxicity=0.25\t/,
    ],
    ["toxic remove -n hole cache", /^Removed toxic 'hole' on proxy 'cache'\n$/],
    ["toggle db", /^Proxy db is now disabled\n$/],
    ["ls", /^cache\t127\S+\tlocalhost:6379\tenabled\t1\ndb\t127\S+\tdb:1\tdisabled\t0\n$/],
    [`-h ${url}/ delete cache`, /^Deleted proxy cache\n$/],
    ["delete cache", /proxy not found/, 1],
    ["toxic add -t lag db", /invalid toxic type/, 1],
    ["toxic add db", /needs --type/, 2],
    ["inspect", /needs the name of a proxy/, 2],
  ];
  for (const [args, says, code = 0] of steps) {
    const result = await t.run(`as toxiproxy-cli ${args}`, { env: { TOXIPROXY_URL: url } });
    assertEquals(result.code, code, args);
    assertMatch(code ? result.stderr : result.stdout, says);
  }
  server.kill();
  assertEquals((await server.exit()).code, 0);
});

test("--show gives the native line of each", async (t) => {
  const lines = {
    "toxiproxy-server -runtime-metrics":
      "forward --control localhost:8474 --dialect toxiproxy --drain 0",
    "toxiproxy-cli -h box toxic add -t slow_close -a delay=9 db":
      "fault add down:slow_close,delay=9 --forward db --toxiproxy --control box:80",
  };
  for (const [theirs, ours] of Object.entries(lines)) {
    assertEquals((await t.run(`as --show ${theirs}`)).stdout, `netrex ${ours}\n`);
  }
  assertMatch(
    (await t.run("as toxiproxy-server -version")).stdout,
    /^toxiproxy-server version 2\./,
  );
  assertMatch((await t.run("as toxiproxy-server -prot 1")).stderr, /no option '-prot'/);
});

test("the server outlives a bad config, and warns of toxics in a good one", async (t) => {
  const proxy = { name: "db", listen: "127.0.0.1:0", upstream: "127.0.0.1:1" };
  const taken = { ...proxy, name: "taken", listen: t.listen().address };
  const cases = [
    [{ proxies: [proxy] }, /write the array of proxies alone/, []],
    [[proxy, taken], /address already in use/, ["db"]],
    [[{ ...proxy, toxics: [{ type: "latency" }] }], /toxics of db are ignored.*"faults"/, ["db"]],
    [undefined, /cannot read --config/, []],
  ];
  await Promise.all(cases.map(async ([config, said, names], at) => {
    const path = config ? t.file(`${at}`, JSON.stringify(config)) : t.path("missing");
    const { call, netrex } = await controlOf(
      t.netrex(`as toxiproxy-server -port 0 -config ${path}`),
    );
    assertMatch(netrex.stderr, said);
    assertEquals(Object.keys(await call("GET", "/proxies")), names);
  }));
});

test("a client is closed cleanly when the upstream is down", async (t) => {
  const { call, netrex } = await controlOf(t.netrex("as toxiproxy-server -port 0"));
  assertMatch(netrex.stderr, /^Control at \S+\n$/);
  const proxy = { name: "db", upstream: `127.0.0.1:${t.freePort()}` };
  const port = portOf((await call("POST", "/proxies", proxy)).listen);
  for (const request of ["", "PING\r\n"]) {
    const client = await t.connect(port);
    await client.send(request);
    assertEquals(await client.text(), "");
  }
  await netrex.says(/cannot connect to .* refused/, 2);
});
