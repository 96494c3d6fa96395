import { assert, assertEquals, assertMatch } from "@std/assert";
import { controlledForward, portOf, silence, startControl } from "../support/control.ts";
import { assertSameBytes, noise, textOf } from "../support/data.ts";
import { ROOT, test } from "../support/scope.ts";
import { redisServer } from "../support/services.ts";

const TOXICS = "/proxies/default/toxics";

test("each route gives toxiproxy's status and shape", async (t) => {
  const { request, call } = await startControl(t);
  const gives = async (method, path, body, status, expected) =>
    assertEquals(
      await request(method, path, body),
      { status, body: expected },
      `${method} ${path}`,
    );
  const fails = (method, path, body, status, error) =>
    gives(method, path, body, status, { error, status });
  const asked = { name: "a b/c", listen: "localhost:0", upstream: "127.0.0.1:1" };
  const made = await request("POST", "/proxies", asked);
  const [proxy, path] = [made.body, "/proxies/a%20b%2Fc"];
  assertMatch(proxy.listen, /^127\.0\.0\.1:[1-9]/);
  assertEquals(made, {
    status: 201,
    body: { ...asked, listen: proxy.listen, enabled: true, toxics: [] },
  });
  await gives("GET", "/proxies", undefined, 200, { "a b/c": proxy });
  await fails("POST", "/proxies", asked, 409, "proxy already exists");
  await fails("POST", "/proxies", { upstream: "a:1" }, 400, "missing required field: name");
  await fails("GET", "/proxies/none/toxics", undefined, 404, "proxy not found");

  const toxic = { name: "latency_downstream", type: "latency", stream: "downstream", toxicity: 1 };
  const [toxics, one] = [`${path}/toxics`, `${path}/toxics/latency_downstream`];
  await gives("POST", toxics, { type: "latency", name: "", attributes: { latency: 5 } }, 200, {
    ...toxic,
    attributes: { latency: 5, jitter: 0 },
  });
  await fails("POST", toxics, { type: "latency" }, 409, "toxic already exists");
  await fails("POST", toxics, { type: "lag" }, 400, "invalid toxic type");
  await fails(
    "POST",
    toxics,
    { type: "noop", stream: "up" },
    400,
    "stream was invalid, can be either upstream or downstream",
  );
  const merged = { ...toxic, toxicity: 0.5, attributes: { latency: 5, jitter: 9 } };
  await call("POST", one, { toxicity: 0.5 });
  await gives("PATCH", one, { attributes: { jitter: 9 } }, 200, merged);
  await gives("GET", one, undefined, 200, merged);
  await gives("GET", toxics, undefined, 200, [merged]);
  await gives("POST", "/populate", [{ ...asked, listen: proxy.listen }], 201, {
    proxies: [{ ...proxy, toxics: [merged] }],
  });
  await gives("PATCH", path, { ...proxy, enabled: false }, 200, {
    ...proxy,
    enabled: false,
    toxics: [merged],
  });
  await gives("POST", "/reset", undefined, 204, "");
  await gives("GET", path, undefined, 200, proxy);
  await fails("DELETE", one, undefined, 404, "toxic not found");
  await gives("GET", "/version", undefined, 200, { version: "2.12.0" });
  await gives("DELETE", path, undefined, 204, "");
  await gives("GET", "/proxies", undefined, 200, {});
});

test("populate keeps an unchanged proxy's connections, and moves a changed one", async (t) => {
  const { call, open, server, port } = await controlledForward(t);
  const [client, far] = await open();
  const proxy = { name: "default", listen: `127.0.0.1:${port}`, upstream: server.address };
  await call("POST", "/populate", [proxy]);
  await client.send("kept");
  await far.expect("kept");
  await call("POST", "/populate", [{ ...proxy, upstream: t.echoServer().address }]);
  assertEquals(await client.text(), "");
  const next = await t.connect(port);
  await next.end("moved");
  assertEquals(await next.text(), "moved");
  const labels = `listener="127.0.0.1:${port}",proxy="default",upstream="127.0.0.1:\\d+"`;
  assertMatch(
    await call("GET", "/metrics"),
    new RegExp(`^toxiproxy_proxy_sent_bytes_total{direction="upstream",${labels}} 5$`, "m"),
  );
});

test("port 0 in an update picks a new port, and every reply has an id", async (t) => {
  const { call, url } = await startControl(t);
  const proxy = { name: "it", listen: "127.0.0.1:0", upstream: t.echoServer().address };
  const ports = new Set([(await call("POST", "/proxies", proxy)).listen]);
  // The system is free to hand out the same port again.
  for (let tries = 0; tries < 5; tries++) {
    ports.add((await call("POST", "/proxies/it", proxy)).listen);
  }
  assert(ports.size > 1);
  const ids = [];
  for (const path of ["/version", "/proxies/none"]) {
    const response = await fetch(url + path, { headers: { connection: "close" } });
    await response.text();
    ids.push(response.headers.get("X-Toxiproxy-Request-Id"));
  }
  assertMatch(ids.join(), /^(\w{20}),(?!\1)\w{20}$/);
});

test("each toxic has its effect", { needs: ["linux"] }, async (t) => {
  const { call, open } = await controlledForward(t);
  const under = async (type, attributes, check, toxicity = 1) => {
    const [client, server] = await open();
    const started = performance.now();
    await call("POST", TOXICS, { name: "it", type, attributes, toxicity });
    await check(client, server, () => performance.now() - started);
    await call("POST", "/reset");
  };
  const takes = (size, least) => async (client, server, elapsed) => {
    await server.end(noise(size));
    assertSameBytes(await client.readAll(), noise(size));
    assert(elapsed() >= least, `it took ${elapsed()} ms`);
  };
  await under("noop", {}, takes(10, 0));
  await under("latency", { latency: 150, jitter: 50 }, takes(10, 100));
  await under("latency", { latency: 1e15 }, takes(10, 0), 0);
  await under("bandwidth", { rate: 100 }, takes(15_000, 145));
  await under("slicer", { average_size: 10, size_variation: 5, delay: 500 }, takes(3_000, 95));
  await under("slow_close", { delay: 100 }, takes(10, 100));
  await under("limit_data", { bytes: 10 }, async (client, server) => {
    await server.send("1234").then(() => client.expect("1234"));
    await call("PATCH", `${TOXICS}/it`, { attributes: { bytes: 6 } });
    await server.send("56789");
    assertEquals([await client.text(), await server.text()], ["56", ""]);
  });
  await under("reset_peer", { timeout: 100 }, async (client, server, elapsed) => {
    await server.send("unseen");
    assertEquals(await client.drain(), { bytes: new Uint8Array(), reset: true });
    assert(elapsed() >= 99);
  });
  await under("reset_peer", {}, async (client, server) => {
    await server.end();
    assertEquals((await client.drain()).reset, true);
  });
  await under("timeout", { timeout: 100 }, async (client, server, elapsed) => {
    await server.send("unseen");
    assertEquals([await client.text(), elapsed() >= 99], ["", true]);
  });
  await under("timeout", { timeout: 1_000 }, async (client, server, elapsed) => {
    await silence(client);
    const sentAt = elapsed();
    await server.send("unseen");
    await server.text();
    assert(elapsed() >= sentAt + 999, "each chunk starts the time again");
  });
  await under("bandwidth", { rate: 0 }, async (client, server) => {
    await server.end("held");
    const { next } = await silence(client);
    await call("DELETE", `${TOXICS}/it`);
    assertEquals([textOf(await next), await client.text()], ["held", ""]);
  });
  await under("bandwidth", { rate: 0 }, takes(0, 0));
  await under("timeout", { timeout: 0 }, async (client, server) => {
    await server.send("unseen");
    const { next } = await silence(client);
    await call("DELETE", `${TOXICS}/it`);
    assertEquals(await next, null);
  });
});

test("a toxic acts on UDP too", async (t) => {
  const { call } = await startControl(t);
  const body = { name: "dns", listen: "udp://127.0.0.1:0", upstream: t.udp().echo().address };
  const [port, client] = [portOf((await call("POST", "/proxies", body)).listen), t.udp()];
  await call("POST", "/proxies/dns/toxics", { type: "latency", attributes: { latency: 100 } });
  const started = performance.now();
  await client.send("query", port);
  assertEquals(textOf((await client.receive()).bytes), "query");
  assert(performance.now() - started >= 100);
});

test(
  "a suite for toxiproxy-node-client and ioredis passes",
  { needs: ["node", "npm", "redis-server"], slow: true, timeout: 180_000 },
  async (t) => {
    const cwd = t.path("");
    const packages = ["toxiproxy-node-client@4.1.0", "ioredis@6.2.0"];
    const install = [
      "npm",
      "install",
      "--ignore-scripts",
      "--no-audit",
      "--no-fund",
      "--prefix",
      cwd,
      ...packages,
    ];
    assertEquals((await t.spawn(install).exit()).code, 0);
    Deno.copyFileSync(`${ROOT}tests/control/node_suite.mjs`, t.path("suite.mjs"));
    const redisPort = t.freePort();
    await redisServer(t, redisPort).prints(/Ready to accept/);
    const [, url] = await t.netrex("as toxiproxy-server -port 0 -proxy-metrics").says(
      /Control at (\S+)/,
    );
    const env = { TOXIPROXY_URL: url, REDIS: `127.0.0.1:${redisPort}` };
    const { code, stdout } = await t.spawn("node --test-reporter=tap suite.mjs", { cwd, env })
      .exit();
    assertEquals(code, 0, stdout);
    assertMatch(stdout, /^# pass 6$/m);
  },
);
