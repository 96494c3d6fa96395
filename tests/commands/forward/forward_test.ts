import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import { Host } from "../../support/namespaces.ts";
import { testOnBothPaths } from "../../support/paths.ts";
import { test } from "../../support/scope.ts";
import { pause } from "../../support/wait.ts";

const WAYS = {
  forward: (target) => `forward 127.0.0.1:0 ${target}`,
  channels: (target) => `-L 127.0.0.1:0 --fm channels -r -d -o none ${target}`,
};

for (const [way, command] of Object.entries(WAYS)) {
  test(`${way}: either side can half-close and get 1 MB back 3 s later`, async (t) => {
    await Promise.all([false, true].map(async (swapped) => {
      const [server, answer] = [t.listen(), noise(1e6)];
      const [, port] = await t.start(command(server.address));
      const ends = [await t.connect(port), await server.accept()];
      const [asker, answerer] = swapped ? ends.reverse() : ends;
      await asker.end("question");
      assertEquals(await answerer.text(), "question");
      await pause(3_000);
      answerer.end(answer);
      assertSameBytes(await asker.readAll(), answer);
    }));
  });

  test(`${way}: a reset passes either way, after the data`, { needs: ["linux"] }, async (t) => {
    for (const swapped of [false, true]) {
      const server = t.listen();
      const [netrex, port] = await t.start(command(server.address));
      const ends = [await t.connect(port), await server.accept()];
      const [breaker, other] = swapped ? ends.reverse() : ends;
      await netrex.says(/Connected|Accepted/, 2);
      await breaker.send(noise(9_000));
      breaker.reset();
      const { bytes, reset } = await other.drain();
      assertSameBytes(bytes, noise(9_000));
      assert(reset);
    }
  });
}

test("many clients at once each get their own bytes back, and no socket is left", async (t) => {
  const [forwarder, port] = await t.start(`forward 127.0.0.1:0 ${t.echoServer().address}`);
  const baseline = forwarder.baseline();
  await Promise.all(Array.from({ length: 60 }, async (_, seed) => {
    const [socket, data] = [await t.connect(port), noise(seed * 20_011, seed)];
    const [back] = await Promise.all([socket.readAll(), socket.end(data)]);
    assertSameBytes(back, data);
  }));
  await forwarder.returnsTo(baseline);
});

test("a stalled client holds up no other, and loses nothing", async (t) => {
  const data = noise(30e6);
  const server = t.listen().serve((socket) => socket.end(data));
  const [, port] = await t.start(`forward 127.0.0.1:0 ${server.address}`);
  const [stalled, quick] = [await t.connect(port), await t.connect(port)];
  assertSameBytes(await quick.readAll(), data);
  assertSameBytes(await stalled.readAll(), data);
});

test("pairs whose backend never closes are freed by -w, but not one still flowing", async (t) => {
  const server = t.listen().serve(async (socket) => {
    if (await socket.text() !== "stream") return;
    for (const key of "0123456789") await pause(300).then(() => socket.send(key));
    socket.close();
  });
  const [forwarder, port] = await t.start(`forward -w 2 127.0.0.1:0 ${server.address}`);
  const baseline = forwarder.baseline();
  for (let left = 200; left > 0; left--) (await t.connect(port)).close();
  const flowing = await t.connect(port);
  await flowing.end("stream");
  assertEquals(await flowing.text(), "0123456789");
  await forwarder.returnsTo(baseline);
});

test("targets take turns, and a dead one is skipped", async (t) => {
  const [a, b] = ["a", "b"].map((name) => t.listen().serve((socket) => socket.end(name)).address);
  const [forwarder, port] = await t.start(
    `forward 127.0.0.1:0 ${a} 127.0.0.1:${t.freePort()} ${b}`,
  );
  let answers = "";
  for (let left = 8; left > 0; left--) answers += await (await t.connect(port)).text();
  assertMatch(answers, /^(?=(.*a){3})(?=(.*b){3})[ab]{8}$/);
  await forwarder.says(/connection refused; trying the next target/);
});

test("with its target down it turns a client away, says why, and serves later", async (t) => {
  const target = t.freePort();
  const [forwarder, port] = await t.start(`forward 127.0.0.1:0 127.0.0.1:${target}`);
  const turnedAway = await t.connect(port).then((socket) => socket.drain(), () => undefined);
  assertEquals(turnedAway?.bytes.length ?? 0, 0);
  await forwarder.says(new RegExp(`cannot connect to 127.0.0.1:${target}: connection refused`));
  t.listen("127.0.0.1", target).serve((socket) => socket.end("up"));
  assertEquals(await (await t.connect(port)).text(), "up");
});

test("bare ports are loopback, stdin is unread, and -o shows the traffic", async (t) => {
  const [forwarder, port] = await t.start(`forward 0 ${t.echoServer().port} -o stdout`, {
    input: "unread",
  });
  assertMatch(forwarder.stderr, /^Listening on 127\.0\.0\.1:/);
  const socket = await t.connect(port);
  await socket.end("x");
  assertEquals(await socket.text(), "x");
  await forwarder.prints(/^xx$/);
});

test("a name is looked up for each connection, and each of its addresses tried", {
  needs: ["root", "ip"],
}, async (t) => {
  const host = new Host(t);
  host.hosts("");
  for (const last of [2, 3]) {
    await t.start(["-L", `127.0.0.${last}:80`, "-e", `echo ${last}`], { host });
  }
  for (const flag of ["", "-4"]) {
    const [, port] = await t.start(`forward ${flag} 127.0.0.1:0 service.test:80`, { host });
    for (const last of [2, 3]) {
      host.hosts(`127.0.0.9 service.test\n127.0.0.${last} service.test`);
      assertEquals((await t.run(`127.0.0.1:${port}`, { host })).stdout, `${last}\n`);
    }
  }
});

const cpuTicks = (pid) => {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
  return Number(fields[11]) + Number(fields[12]);
};

test("with 64 descriptors, 200 TCP clients are all served, with no spinning", {
  needs: ["linux"],
}, async (t) => {
  const forwarder = t.shell(
    `ulimit -n 64; exec "$NETREX" forward 127.0.0.1:0 ${t.echoServer().address}`,
  );
  const port = await forwarder.port();
  const baseline = forwarder.baseline();
  const sockets = [];
  for (let left = 200; left > 0; left--) sockets.push(await t.connect(port));
  await forwarder.says(/Connected/, 5);
  await pause(300);
  const before = cpuTicks(forwarder.pid);
  await pause(1_000);
  assert(cpuTicks(forwarder.pid) - before < 25, "it must wait, not spin");
  await Promise.all(sockets.map(async (socket, at) => {
    await socket.end(`client ${at}`);
    assertEquals(await socket.text(), `client ${at}`);
  }));
  await forwarder.returnsTo(baseline);
});

testOnBothPaths(
  "with 64 descriptors, 200 UDP sources are all served",
  { needs: ["linux"] },
  async (t) => {
    const forwarder = t.shell(
      `ulimit -n 64; exec "$NETREX" forward udp://127.0.0.1:0 ${t.udp().echo().address}`,
    );
    const port = await forwarder.port();
    for (let at = 0; at < 200; at++) {
      const source = t.udp();
      await source.send(`source ${at}`, port);
      assertEquals((await source.receive()).text, `source ${at}`);
    }
    await forwarder.says(/longest idle are making way/);
  },
);

test("a stderr that nobody reads does not stop it", { needs: ["unix"] }, async (t) => {
  const port = t.freePort();
  const script = `exec "$NETREX" forward 127.0.0.1:${port} ${t.echoServer().address} 2>&1`;
  t.shell(script, { holdStdout: true });
  await t.run(`-R 127.0.0.1:${port}`);
  for (let left = 600; left > 0; left--) {
    const socket = await t.connect(port);
    await socket.end("x");
    assertEquals(await socket.text(), "x");
    socket.close();
  }
});
