// Changes that meet other changes, and what the API tells of connections and targets.
import { assertEquals, assertMatch } from "@std/assert";
import { controlledForward, DEFAULT, startControl } from "../support/control.ts";
import { test } from "../support/scope.ts";

test("a change is refused if what the caller saw has changed", async (t) => {
  const { call, request } = await startControl(t, "0 1 --fault drop=0");
  const { id } = await call("GET", DEFAULT);
  const stale = [
    ["PUT", `${DEFAULT}/faults/drop?was=drop%3D1`, { fault: "dup=1" }],
    ["DELETE", `${DEFAULT}/faults/drop?was=drop%3D1`],
    ["PATCH", `${DEFAULT}?was=localhost:2`, { target: "3" }],
    ["DELETE", `${DEFAULT}?id=other`],
  ];
  for (const each of stale) assertEquals((await request(...each)).status, 412, each[1]);
  await call("DELETE", `${DEFAULT}/faults/drop?id=${id}&was=drop%3D0`);
  await call("POST", "/populate", [{
    name: "default",
    listen: "127.0.0.1:0",
    upstream: "127.0.0.1:2",
  }]);
  assertEquals((await request("PATCH", `${DEFAULT}?id=${id}`, { enabled: false })).status, 412);
});

test("a toxic that is changed as a fault stays in toxiproxy's API", async (t) => {
  const { call } = await startControl(t, "0 1");
  const TOXIC = "/proxies/default/toxics/mine";
  await call("POST", "/proxies/default/toxics", { name: "mine", type: "latency" });
  const cases = [
    ["down:delay=1s..3s", "latency", { latency: 2000, jitter: 1000 }],
    ["up:rate=2MB/s,chance=0.5", "bandwidth", { rate: 2000 }],
    ["slice=5..15,pause=2ms", "slicer", { average_size: 10, size_variation: 5, delay: 2000 }],
    ["blackhole", "timeout", { timeout: 0 }],
    ["reset=0B,wait=1s", "reset_peer", { timeout: 1000 }],
    ["close=10KB", "limit_data", { bytes: 10_000 }],
    ["close-delay=2s", "slow_close", { delay: 2000 }],
    ["status=503", "noop", {}],
  ];
  for (const [fault, ...listed] of cases) {
    assertEquals((await call("PUT", `${DEFAULT}/faults/mine`, { fault })).fault, fault);
    const { type, attributes } = await call("GET", TOXIC);
    assertEquals([type, attributes], listed);
  }
  await call("DELETE", TOXIC);
});

test("taking a forward down closes cleanly a client that has read its whole reply", async (t) => {
  const { call, open } = await controlledForward(t);
  const [client, far] = await open();
  await client.send("ask").then(() => far.expect("ask"));
  await far.send("answer").then(() => client.expect("answer"));
  await call("PATCH", DEFAULT, { enabled: false });
  assertEquals([(await client.drain()).reset, (await far.drain()).reset], [false, false]);
});

test("taking a forward down resets a download that is between two chunks", async (t) => {
  const { call, open } = await controlledForward(t);
  const [client, far] = await open();
  for (let count = 0; count < 8; count++) {
    await far.send("piece").then(() => client.expect("piece"));
  }
  const trickle = setInterval(() => far.send("piece").catch(() => {}), 20);
  t.own({ close: () => clearInterval(trickle) });
  const ending = client.drain();
  await call("PATCH", DEFAULT, { enabled: false });
  assertEquals((await ending).reset, true);
});

test("connections beyond the newest 200 can be listed and found", async (t) => {
  const { call, open } = await controlledForward(t);
  const pairs = [];
  while (pairs.length < 202) pairs.push(await open());
  const oldest = `127.0.0.1:${pairs[0][0].localPort}`;
  const clients = async (query) =>
    (await call("GET", `${DEFAULT}/connections?${query}`)).map(({ client }) => client);
  assertEquals([(await clients("")).length, (await clients("first=500")).length], [200, 202]);
  assertEquals([await clients("first=1"), await clients(`search=${oldest}`)], [[oldest], [oldest]]);
});

test("a shell sees a dead target, and changes it", async (t) => {
  const [dead, server] = [`127.0.0.1:${t.freePort()}`, t.listen()];
  const { netrex, url, call } = await startControl(t, `127.0.0.1:0 ${dead}`);
  const port = await netrex.port();
  const fault = (args) => t.run(`fault ${args} --control ${url}`);
  await t.connect(port).then((client) => client.drain(), () => {});
  assertMatch((await fault("list")).stderr, /default, at its latest try: .*connection refused/);
  const { stdout } = await fault(`target ${dead} ${server.address}`);
  assertEquals(stdout, `default: 127.0.0.1:${port} -> ${dead}, ${server.address} (up, 0 open)\n`);
  await t.connect(port);
  await server.accept();
  assertEquals((await call("GET", DEFAULT)).unreached, [dead]);
  const wrong = await fault("target host:99999");
  assertMatch(`${wrong.code} ${wrong.stderr}`, /^[12] .*bad port/);
});
