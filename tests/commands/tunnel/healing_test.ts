import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import { test } from "../../support/scope.ts";
import {
  assertEchoes,
  MockEnd,
  publicPort,
  spawnExpose,
  startRelay,
  startTunnel,
} from "../../support/tunnel.ts";
import { until } from "../../support/wait.ts";

const UNIX = { needs: ["unix"] };

for (const signal of ["SIGTERM", "SIGKILL"] as const) {
  test(`the same port comes back when the relay restarts after ${signal}`, UNIX, async (t) => {
    const [relay, via] = await startRelay(t, "", t.freePort());
    const expose = spawnExpose(t, t.echoServer().address, via);
    const udp = spawnExpose(t, t.udp().echo().address, via);
    const [port, udpPort, baseline] = [
      await publicPort(expose),
      await publicPort(udp),
      expose.baseline(),
    ];
    relay.kill(signal);
    await relay.exit();
    await expose.says(/lost the tunnel.*reconnecting/);
    await startRelay(t, "", via);
    assertEquals([await publicPort(expose, 2), await publicPort(udp, 2)], [port, udpPort]);
    (await assertEchoes(t, port)).close();
    await expose.returnsTo(baseline);
    const visitor = t.udp();
    await visitor.send("again", udpPort);
    assertEquals((await visitor.receive()).text, "again");
  });
}

test("expose waits for a relay that is not up yet, with growing pauses", async (t) => {
  const via = t.freePort();
  const expose = spawnExpose(t, `${t.echoServer().address} -v --json`, via);
  await expose.says(/connection refused; trying again/, 5);
  const times = [...expose.stderr.matchAll(/"time":"(.*?)"/g)].map(([, time]) => Date.parse(time));
  assert(times[4] - times[3] >= 790, `it tried at ${times}`);
  assertEquals(expose.stderr.match(/"event":"error"/g)?.length, 1);
  await startRelay(t, "", via);
  await assertEchoes(t, await publicPort(expose));
});

for (const end of ["expose", "relay"] as const) {
  test(`SIGTERM at ${end} frees the port at once, and lets visitors finish`, UNIX, async (t) => {
    const service = t.listen();
    const tunnel = await startTunnel(t, `${service.address} --drain 1m`, "--drain 1m");
    const [visitor, served] = [await t.connect(tunnel.port), await service.accept()];
    await visitor.end("get");
    assertEquals(await served.text(), "get");
    tunnel[end].kill();
    await tunnel.relay.says(/Closed TCP port/);
    await until("the port refuses", () => t.connect(tunnel.port).then(() => false, () => true));
    const data = noise(10 << 20);
    assertSameBytes((await Promise.all([visitor.readAll(), served.end(data)]))[0], data);
    assertEquals((await tunnel[end].exit()).code, 0);
  });
}

test("after a goodbye another client can have the port, UDP included", UNIX, async (t) => {
  const target = t.udp().echo().address;
  const { via, port, expose } = await startTunnel(t, target);
  const visitor = t.udp();
  await visitor.send("one", port);
  await visitor.receive();
  expose.kill("SIGINT");
  assertEquals((await expose.exit()).code, 0);
  const next = spawnExpose(t, `${target} --port ${port}`, via);
  await publicPort(next);
  assertMatch(next.stderr, /^Exposed/);
  await visitor.send("two", port);
  assertEquals((await visitor.receive()).text, "two");
});

for (const signal of ["SIGINT", "SIGKILL"] as const) {
  test(`a visitor cut off by ${signal} at expose sees a reset, not an end`, UNIX, async (t) => {
    const target = t.echoServer().address;
    const { via, port, expose } = await startTunnel(t, target);
    const visitor = await assertEchoes(t, port);
    expose.kill(signal);
    assert((await visitor.drain()).reset);
    assertEquals(await publicPort(spawnExpose(t, `${target} --port ${port}`, via)), port);
    await assertEchoes(t, port);
  });
}

test("a client that returns before its loss is noticed replaces its old tunnel", async (t) => {
  const [relay, via] = await startRelay(t);
  const clientKey = noise(16);
  const old = await MockEnd.dial(t, via);
  const granted = await old.requestPort(0, clientKey);
  assert(granted.kind === "grant");
  const renewed = await MockEnd.dial(t, via);
  assertEquals(await renewed.requestPort(0, clientKey), granted);
  await old.drain();
  await relay.says(/came back on a new connection/);
  await t.connect(granted.address.port!);
  assertEquals((await renewed.receive()).kind, "open");
});

test("a relay that returns with another token ends expose with status 1", UNIX, async (t) => {
  const [relay, via] = await startRelay(t, "", t.freePort());
  const expose = spawnExpose(t, t.echoServer().address, via);
  await publicPort(expose);
  relay.kill();
  await relay.exit();
  await t.start(`relay 127.0.0.1:${via}`, { env: { NETREX_TOKEN: "some other long token" } });
  const { code, stderr } = await expose.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /wrong token/);
});
