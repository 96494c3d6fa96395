import { assert, assertEquals, assertNotMatch } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import { cable, Host } from "../../support/namespaces.ts";
import { test } from "../../support/scope.ts";
import { pause } from "../../support/wait.ts";

/** Connects to each port in turn, and waits until netrex has taken each. */
async function join(t, netrex, ...ports) {
  const sockets = [];
  for (const port of ports) {
    const socket = await t.connect(port);
    await netrex.says(new RegExp(`Accepted connection from 127.0.0.1:${socket.localPort}`));
    sockets.push(socket);
  }
  return sockets;
}

test("a hub passes data to every other peer and never back", async (t) => {
  const [hub, port] = await t.start("-L 127.0.0.1:0 --fm hub");
  const [a, b, c] = await join(t, hub, port, port, port);
  await a.send("from a;");
  await Promise.all([b.expect("from a;"), c.expect("from a;")]);
  await b.send("from b;");
  await Promise.all([a.expect("from b;"), c.expect("from b;")]);
  await hub.end("local;");
  for (const socket of [a, b, c]) await socket.expect("local;");
  await c.send("after input;");
  await a.expect("after input;");
  await hub.prints(/^from a;from b;after input;$/);
});

test("a hub joins TCP and UDP peers", async (t) => {
  const hub = t.netrex("-L 127.0.0.1:0 -L udp://127.0.0.1:0 --fm hub -d");
  const [[stream], udp] = [await join(t, hub, await hub.port(1)), t.udp()];
  await udp.send("datagram", await hub.port(2));
  await stream.expect("datagram");
  await stream.send("stream");
  assertEquals((await udp.receive()).text, "stream");
});

test("a hub lets a half-closed listener stay, and a finished sender go", async (t) => {
  const [hub, port] = await t.start("-L 127.0.0.1:0 --fm hub -d -o none");
  const [listener] = await join(t, hub, port);
  await listener.end();
  assertEquals((await t.run(`127.0.0.1:${port}`, { input: "one;" })).code, 0);
  assertEquals((await t.run(`127.0.0.1:${port}`, { input: "two;" })).code, 0);
  await listener.expect("one;two;");
});

test("a reader that stalls a hub gets a clean prefix, and the others everything", async (t) => {
  const [hub, port] = await t.start("-L 127.0.0.1:0 --fm hub -d -o none --stall 2");
  const [sender, fast, stalled] = await join(t, hub, port, port, port);
  const data = noise(100e6);
  const [got] = await Promise.all([fast.read(data.length), sender.send(data)]);
  assertSameBytes(got, data);
  const prefix = await stalled.readAll();
  assert(prefix.length < data.length);
  assertSameBytes(prefix, data.subarray(0, prefix.length));
  await hub.says(new RegExp(`disconnected 127.0.0.1:${stalled.localPort}: it stalled`));
});

test("a lone slow reader is never disconnected", async (t) => {
  const [hub, port] = await t.start("-L 127.0.0.1:0 --fm hub -d -o none --stall 200ms");
  const [sender, reader] = await join(t, hub, port, port);
  const data = noise(40e6);
  sender.send(data);
  await pause(1_200);
  assertSameBytes(await reader.read(data.length), data);
  assertNotMatch(hub.stderr, /stalled/);
});

async function twoSides(t, mode) {
  const netrex = t.netrex(`-L 127.0.0.1:0 -L 127.0.0.1:0 --fm ${mode} -d -o none`);
  return [netrex, await netrex.port(1), await netrex.port(2)];
}

test("channels pair across sides in order, and hold what an unpaired peer sends", async (t) => {
  const [netrex, left, right] = await twoSides(t, "channels");
  const baseline = netrex.baseline();
  const early = await join(t, netrex, left, left, left);
  const sending = early.map((socket, at) => socket.end(noise(2e6, at)));
  const late = await join(t, netrex, right, right, right);
  for (const [at, socket] of late.entries()) {
    assertSameBytes(await socket.readAll(), noise(2e6, at));
    await socket.end(`to ${at}`);
    assertEquals(await early[at].text(), `to ${at}`);
  }
  await Promise.all(sending);
  await netrex.returnsTo(baseline);
});

test("channels pass over a peer that left unpaired, but keep its message", async (t) => {
  const [netrex, left, right] = await twoSides(t, "channels");
  const [probe, writer] = await join(t, netrex, left, left);
  probe.close();
  await netrex.says(/Closed/);
  await writer.end("kept");
  const [reader] = await join(t, netrex, right);
  assertEquals(await reader.text(), "kept");
});

test("with one side, channels pair only different addresses", { needs: ["linux"] }, async (t) => {
  const [netrex, port] = await t.start("-L 127.0.0.1:0 --fm channels -d -o none");
  const [first, second] = await join(t, netrex, port, port);
  await first.end("first");
  const other = await t.run(`-s 127.0.0.2 -w 500ms -d 127.0.0.1:${port}`);
  second.close();
  const another = await t.run(`-s 127.0.0.2 -w 500ms -d 127.0.0.1:${port}`);
  assertEquals(other.stdout + another.stdout, "first");
});

test("in linger-channels the survivor is paired again, and loses nothing between", {
  needs: ["linux"],
}, async (t) => {
  const server = t.listen();
  const [netrex, port] = await t.start(`-L 127.0.0.1:0 ${server.address} --fm lc -d -o none`);
  const survivor = await server.accept();
  for (const leave of ["close", "reset", "close"]) {
    await survivor.send("held;");
    const [client] = await join(t, netrex, port);
    await client.expect("held;");
    await client.send("hello;");
    await survivor.expect("hello;");
    client[leave]();
    if (leave === "reset") await netrex.says(/reset/);
    else await pause(100);
  }
});

test("in linger-channels a half-closed client still gets its answer", async (t) => {
  const server = t.echoServer();
  const [netrex, port] = await t.start(`-L 127.0.0.1:0 ${server.address} --fm lc -d -o none`);
  for (const word of ["one", "two"]) {
    assertEquals((await t.run(`127.0.0.1:${port}`, { input: word })).stdout, word);
  }
  assertEquals(netrex.stderr.match(/Connected/g).length, 1);
});

test("a server that can only dial out is reached through channels", {
  needs: ["root", "ip", "nft"],
}, async (t) => {
  const [home, work] = [new Host(t), new Host(t)];
  cable(home, work);
  home.hosts("10.0.1.2 work");
  const rules = `table inet wall { chain in { type filter hook input priority 0;
    iifname eth1 tcp flags & (syn | ack) == syn drop; }; }`;
  assertEquals((await t.spawn("nft -f -", { host: home, input: rules }).exit()).code, 0);
  await t.start(["-L", "55000", "-e", 'echo "hello $NETREX_PEER_PORT"; cat'], { host: home });
  assertEquals((await t.run("-z -w 300ms 10.0.1.1 55000", { host: work })).code, 1);

  const [atWork] = await t.start("-L *:55001 --fm channels -o none", { host: work });
  const atHome = t.netrex("--fm channels -rR -o none localhost:55000x5 work:55001x5", {
    host: home,
  });
  await atWork.says(/Accepted/, 5);
  const greetings = new Set();
  for (let round = 0; round < 3; round++) {
    await Promise.all([1, 2, 3].map(async (seed) => {
      const data = noise(1e6, seed + 10 * round);
      const client = t.netrex("localhost:55001", { host: work });
      const [greeting] = await client.prints(/^hello \d+\n/);
      greetings.add(greeting);
      await client.end(data);
      const { code, bytes } = await client.exit();
      assertEquals(code, 0);
      assertSameBytes(bytes.subarray(greeting.length), data);
    }));
  }
  assertEquals(greetings.size, 9);
  assertNotMatch(atHome.stderr + atWork.stderr, /failed/);
});

test("a spare channel that its server gave up on is made anew", async (t) => {
  const server = t.listen();
  const [netrex, port] = await t.start(`-L 127.0.0.1:0 ${server.address} -f c -rR -d -o none -w 2`);
  await (await server.accept()).end("stale greeting");
  await netrex.says(/no partner came for what it sent/);
  await (await server.accept()).send("fresh greeting");
  await (await t.connect(port)).expect("fresh greeting");
});
