import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { piecesOf } from "../../../lib/base/chunk.ts";
import { type Frame, INITIAL_CREDIT, MAX_PAYLOAD } from "../../../lib/tunnel/protocol.ts";
import { assertSameBytes, jsonLines, noise } from "../../support/data.ts";
import { type Scope, test } from "../../support/scope.ts";
import type { Socket } from "../../support/sockets.ts";
import {
  assertEchoes,
  MockEnd,
  PORTS,
  publicPort,
  spawnExpose,
  startRelay,
  startTunnel,
  WITH_TOKEN,
} from "../../support/tunnel.ts";
import { pause, until } from "../../support/wait.ts";

/** A tunnel to a service that the test plays, and a way to get both ends of a visit. */
async function playedTunnel(t: Scope, exposeArgs = "", relayArgs = "") {
  const service = t.listen();
  const tunnel = await startTunnel(t, `${service.address} ${exposeArgs}`, relayArgs);
  const baselines = [tunnel.relay.baseline(), tunnel.expose.baseline()];
  return {
    ...tunnel,
    visit: async () => [await t.connect(tunnel.port), await service.accept()],
    async assertNothingLeaks() {
      await tunnel.relay.returnsTo(baselines[0]);
      await tunnel.expose.returnsTo(baselines[1]);
    },
  };
}

/** The reset may come so soon that connecting fails. */
async function turnedAway(t: Scope, port: number) {
  const visitor = await t.connect(port).catch(() => undefined);
  if (visitor) assertEquals((await visitor.drain()).bytes.length, 0);
}

for (const [sockets, args] of [["usual", ""], ["tuned", "--keepalive 1m"]]) {
  test(`a service can speak first, and large transfers cross at once, on ${sockets} sockets`, async (t) => {
    const { visit, expose, assertNothingLeaks } = await playedTunnel(t, args, args);
    const [visitor, served] = await visit();
    await served.send("220 ready\r\n");
    await visitor.expect("220 ready\r\n");
    await expose.says(new RegExp(`Accepted connection from 127.0.0.1:${visitor.localPort},`));
    const [up, down] = [noise(20 << 20, 1), noise(20 << 20, 2)];
    const [gotUp, gotDown] = await Promise.all([
      served.readAll(),
      visitor.readAll(),
      visitor.end(up),
      served.end(down),
    ]);
    assertSameBytes(gotUp, up);
    assertSameBytes(gotDown, down);
    await assertNothingLeaks();
  });
}

test("after either side half-closes, the other can answer 1 MB three seconds later", async (t) => {
  const { visit, assertNothingLeaks } = await playedTunnel(t);
  const answer = noise(1_000_000);
  const exchange = async ([asker, answerer]: Socket[]) => {
    await asker.end("question");
    assertEquals(await answerer.text(), "question");
    await pause(3_000);
    assertSameBytes((await Promise.all([asker.readAll(), answerer.end(answer)]))[0], answer);
  };
  await Promise.all([await visit(), (await visit()).reverse()].map(exchange));
  await assertNothingLeaks();
});

test("a reset passes through either way, after all that came before it", {
  needs: ["unix"],
}, async (t) => {
  const { visit, assertNothingLeaks } = await playedTunnel(t);
  const lastWords = noise(20_000);
  for (const [resetter, other] of [await visit(), (await visit()).reverse()]) {
    await other.send("x");
    await resetter.expect("x");
    await resetter.send(lastWords);
    resetter.reset();
    const { bytes, reset } = await other.drain();
    assertSameBytes(bytes, lastWords);
    assert(reset);
    other.close();
  }
  await assertNothingLeaks();
});

test("visitors who stop reading hold back their senders and nobody else", async (t) => {
  const { visit, assertNothingLeaks } = await playedTunnel(t);
  const data = noise(48 << 20);
  const stalled = [await visit(), await visit(), await visit()];
  let finished = 0;
  const sending = stalled.map(([, served]) => served.end(data).then(() => finished++, () => {}));

  const [visitor, served] = await visit();
  assertSameBytes((await Promise.all([visitor.readAll(), served.end(data)]))[0], data);
  assertEquals(finished, 0);

  assertSameBytes(await stalled[0][0].readAll(), data);
  for (const each of [visitor, ...stalled.map(([each]) => each)]) each.close();
  await Promise.all(sending);
  await assertNothingLeaks();
});

test("1,000 visitors at once are all served intact", { timeout: 120_000 }, async (t) => {
  const { port, relay, expose } = await startTunnel(t, t.echoServer().address);
  const baselines = [relay.baseline(), expose.baseline()];
  const visitors = await Promise.all(
    Array.from({ length: 1_000 }, (_, at) => assertEchoes(t, port, `visitor ${at}`)),
  );
  await Promise.all(visitors.map(async (visitor, at) => {
    const data = noise(70_000, at);
    assertSameBytes((await Promise.all([visitor.readAll(), visitor.end(data)]))[0], data);
  }));
  await relay.returnsTo(baselines[0]);
  await expose.returnsTo(baselines[1]);
});

test("visitors beyond -m wait their turn", async (t) => {
  const { port, relay } = await startTunnel(t, `${t.echoServer().address} -m 1`);
  const first = await assertEchoes(t, port);
  const second = await t.connect(port);
  await second.send("next");
  await first.end("last");
  await second.expect("next");
  await relay.says(/Accepted connection/, 2);
  assertMatch(relay.stderr, /Accepted connection[^]*Closed connection[^]*Accepted connection/);
});

test("-w at one end frees both ends of a pair that the service never closes", async (t) => {
  const { visit, assertNothingLeaks } = await playedTunnel(t, "", "-w 300ms");
  for (let count = 0; count < 20; count++) (await visit())[0].close();
  await assertNothingLeaks();
});

test("the other end hears that a slow visitor is still reading, so its -w spares it", {
  needs: ["unix"],
}, async (t) => {
  const expose = await MockEnd.dial(t, (await startRelay(t))[1]);
  const granted = await expose.requestPort();
  assert(granted.kind === "grant");
  const visitor = await t.connect(granted.address.port!);
  assertEquals((await expose.receive()).kind, "open");
  let frame: Frame = { kind: "credit", channel: 1, amount: INITIAL_CREDIT };
  for (let hasRead = false; !(hasRead && frame.amount === 1); frame = await expose.nextFrame()) {
    if (frame.kind === "credit") {
      for (const bytes of piecesOf(new Uint8Array(frame.amount), MAX_PAYLOAD)) {
        await expose.send({ kind: "data", channel: 1, bytes });
      }
    } else {
      // The relay pings once it has had no credit to give for a while: every buffer is full.
      await expose.send({ kind: "ping" });
      await visitor.read(256 << 10);
      hasRead = true;
    }
  }
});

test("UDP visitors each get their own answers, whole at every size", async (t) => {
  const { port, expose } = await startTunnel(t, t.udp().echo().address);
  assertMatch(expose.stderr, /^Exposed udp:\/\/127.0.0.1:\d+ at udp:\/\/127.0.0.1:\d+$/m);
  const largest = Deno.build.os === "darwin" ? 9_000 : 65_507;
  await Promise.all([1, 2, 3].map(async (seed) => {
    const visitor = t.udp();
    for (const size of [0, 1, 2_049, largest, largest, 0, largest]) {
      await visitor.send(noise(size, seed), port);
      assertSameBytes((await visitor.receive()).bytes, noise(size, seed));
    }
  }));
});

test("a full UDP tunnel makes way for a newcomer, at no cost to another tunnel", async (t) => {
  const { via, port, relay } = await startTunnel(t, t.udp().echo().address);
  const crowdedPort = await publicPort(spawnExpose(t, `${t.udp().echo().address} -m 2`, via));
  const oldest = t.udp();
  for (const [at, visitor] of [oldest, t.udp(), t.udp(), t.udp(), t.udp(), t.udp()].entries()) {
    await visitor.send(`${at}`, visitor === oldest ? port : crowdedPort);
    assertEquals((await visitor.receive()).text, `${at}`);
  }
  await relay.says(/Closed connection from \S+ as idle/, 3);
  assert(!relay.stderr.includes(`:${oldest.port} as idle`));
});

test("with 64 descriptors at each end, 200 visitors are served in turn", {
  needs: ["unix"],
}, async (t) => {
  const limited = (args: string) => t.shell(`ulimit -n 64; exec "$NETREX" ${args}`, WITH_TOKEN);
  const via = await limited(`relay 127.0.0.1:0 ${PORTS}`).port();
  const port = await publicPort(limited(`expose ${t.echoServer().address} --via 127.0.0.1:${via}`));
  await Promise.all(Array.from({ length: 200 }, async (_, at) => {
    const visitor = await t.connect(port);
    await visitor.end(`visitor ${at}`);
    assertEquals(await visitor.text(), `visitor ${at}`);
  }));
});

test("a Unix socket can be exposed", { needs: ["unix"] }, async (t) => {
  const path = t.path("service.sock");
  await t.netrex(`-L unix:${path} -i echo`).says(/Listening on/);
  await assertEchoes(t, (await startTunnel(t, `unix:${path}`)).port);
});

for (const scheme of ["tls", "ws"]) {
  test(`a ${scheme}:// service can be exposed`, async (t) => {
    const [, port] = await t.start(`-L ${scheme}://127.0.0.1:0 -i echo`);
    const target = `${scheme}://127.0.0.1:${port} ${scheme === "tls" ? "--insecure" : ""}`;
    await assertEchoes(t, (await startTunnel(t, target)).port);
  });
}

test("clients that share a relay keep their own ports and visitors", async (t) => {
  const named = (name: string) => t.listen().serve((socket) => socket.end(name)).address;
  const { via, port } = await startTunnel(t, named("first"));
  const otherPort = await publicPort(spawnExpose(t, named("second"), via));
  assertNotEquals(otherPort, port);

  const { code, stderr } = await spawnExpose(t, `${named("third")} --port ${port}`, via).exit();
  assertEquals(code, 1);
  assertMatch(stderr, new RegExp(`^netrex: .*port ${port} is taken by another tunnel\n$`));
  assertEquals(await (await t.connect(port)).text(), "first");
  assertEquals(await (await t.connect(otherPort)).text(), "second");
});

test("while the service is down visitors are closed, and the tunnel stays up", async (t) => {
  const servicePort = t.freePort();
  const { port, expose } = await startTunnel(t, `${servicePort}`);
  assertMatch(
    expose.stderr,
    new RegExp(`^Exposed 127.0.0.1:${servicePort} at 127.0.0.1:${port}$`, "m"),
  );
  await turnedAway(t, port);
  await expose.says(/cannot connect to localhost:\d+: connection refused/);
  t.listen("127.0.0.1", servicePort).serve((socket) => socket.echo());
  await assertEchoes(t, port);
  assertEquals(expose.stderr.match(/Exposed/g)?.length, 1);
});

test("--deny keeps out visitors, and not clients", async (t) => {
  const { port, relay } = await startTunnel(t, t.echoServer().address, "--deny 127.0.0.1");
  await turnedAway(t, port);
  await relay.says(/refused 127.0.0.1:\d+: denied/);
  assert(!relay.stderr.includes("Accepted"));
});

test("the relay is reached through --proxy, and the service directly", {
  needs: ["microsocks", "ss"],
}, async (t) => {
  const proxyPort = t.freePort();
  const proxy = t.spawn(`microsocks -i 127.0.0.1 -p ${proxyPort} -u me -P secret`);
  await t.untilListening(proxyPort);
  const service = t.echoServer();
  const proxied = `${service.address} --proxy socks5://me:secret@127.0.0.1:${proxyPort}`;
  const { port, via } = await startTunnel(t, proxied);
  await assertEchoes(t, port);
  await proxy.says(new RegExp(`connected to 127.0.0.1:${via}`));
  assert(!proxy.stderr.includes(`:${service.port}`));
});

for (const end of ["expose", "relay"]) {
  test(`at ${end}, a fault applies once in its direction and statistics count payload`, {
    needs: ["unix"],
  }, async (t) => {
    const args = "--fault up:dup=1 --stats --json";
    const tunnel = await (end === "expose" ? playedTunnel(t, args) : playedTunnel(t, "", args));
    const [visitor, served] = await tunnel.visit();
    await visitor.end("u");
    await served.end("down");
    assertEquals([await served.text(), await visitor.text()], ["uu", "down"]);
    const process = end === "expose" ? tunnel.expose : tunnel.relay;
    await until("both are closed", () => process.stderr.match(/"closed"/g)?.length === 2);
    process.kill();
    const totals = jsonLines((await process.exit()).stderr).at(-1);
    assertEquals([totals.event, totals.bytesOut], ["totals", 6]);
  });
}
