import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { assertSameBytes, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { pause, until } from "../support/wait.ts";

const unix = { needs: ["unix"] };

test("an answer that comes 3 s after the request ended is printed", async (t) => {
  const server = t.listen();
  const client = t.netrex(server.address, { input: "request" });
  const socket = await server.accept();
  assertEquals(await socket.text(), "request");
  await pause(3_000);
  await socket.end("answer");
  const { code, stdout } = await client.exit();
  assertEquals([code, stdout], [0, "answer"]);
});

test("--no-shutdown sends no FIN before the answer", async (t) => {
  const server = t.listen();
  const client = t.netrex(`--no-shutdown ${server.address}`, { input: "request" });
  const socket = await server.accept();
  await socket.expect("request");
  const fin = socket.readSome();
  assertEquals(await Promise.race([fin, pause(500).then(() => "open")]), "open");
  await socket.end("answer");
  assertEquals(await fin, null);
  const { code, stdout } = await client.exit();
  assertEquals([code, stdout], [0, "answer"]);
});

for (
  const [name, redirect] of [["the null device", "</dev/null"], ["closed", "<&-"], [
    "null, with -N",
    "-N </dev/null",
  ]]
) {
  test(
    `a listener whose stdin is ${name} sends no FIN and takes a late upload`,
    unix,
    async (t) => {
      const listener = t.shell(`exec "$NETREX" -l 127.0.0.1:0 ${redirect}`);
      const socket = await t.connect(await listener.port());
      const fin = socket.readSome();
      assertEquals(await Promise.race([fin, pause(1_000).then(() => "open")]), "open");
      const data = noise(10e6);
      await socket.end(data);
      const { code, bytes } = await listener.exit();
      assertEquals(code, 0);
      assertSameBytes(bytes, data);
    },
  );
}

test("-w does not hold up a complete exchange", async (t) => {
  const { code, stdout } = await t.run(`-w 10m ${t.echoServer().address}`, { input: "hi" });
  assertEquals([code, stdout], [0, "hi"]);
});

test("-w leaves a silent server at the limit, with status 0", async (t) => {
  const server = t.listen().serve(() => {});
  const started = performance.now();
  const { code, stderr } = await t.netrex(`-w 700ms ${server.address}`).exit();
  assertEquals(code, 0);
  assertMatch(stderr, /at the time limit/);
  assert(performance.now() - started >= 700);
});

test("-w lets a slow trickle run on, in either direction", async (t) => {
  const server = t.listen();
  const client = t.netrex(`-w 1500ms ${server.address}`);
  const socket = await server.accept();
  for (const send of [(key) => socket.send(key), (key) => client.write(key)]) {
    for (const key of "trickles") await send(key).then(() => pause(250));
  }
  await client.end();
  assertEquals(await socket.text(), "trickles");
  socket.close();
  const { code, stdout } = await client.exit();
  assertEquals([code, stdout], [0, "trickles"]);
});

test("-w is an error when the peer stops reading and data is left unsent", async (t) => {
  const server = t.listen().serve(() => {});
  const { code, stderr } = await t.run(`-w 500ms ${server.address}`, { input: noise(40e6) });
  assertEquals(code, 1);
  assertMatch(stderr, /timed out: it took none of what is left to send/);
});

test("-w does not count time spent waiting for a slow stdout", async (t) => {
  const data = noise(20e6);
  const server = t.listen().serve((socket) => socket.end(data));
  const client = t.netrex(`-d -w 1 ${server.address}`, { holdStdout: true });
  await client.says(/Connected/);
  await pause(2_000);
  const { code, bytes } = await client.exit();
  assertEquals(code, 0);
  assertSameBytes(bytes, data);
});

test("-q leaves a peer that never ends, and -q0 still gets its reply", async (t) => {
  const server = t.listen().serve(async (socket) => socket.send(await socket.readAll()));
  for (const flag of ["-q0", "-q 1"]) {
    const { code, stdout } = await t.run(`${flag} ${server.address}`, { input: "ping" });
    assertEquals([code, stdout], [0, "ping"]);
  }
});

test("-q on a listener with no input waits for silence", async (t) => {
  const [listener, port] = await t.start("-l 127.0.0.1:0 -q 1", { stdin: "null" });
  const socket = await t.connect(port);
  for (const key of "abcdefgh") await socket.send(key).then(() => pause(200));
  const { code, stdout } = await listener.exit();
  assertEquals([code, stdout], [0, "abcdefgh"]);
});

test("--exit-after-input waits until a slow reader has everything", async (t) => {
  const [server, data] = [t.listen(), noise(8e6)];
  const client = t.netrex(`--eai ${server.address}`, { input: data });
  const socket = await server.accept();
  // What is unread at the client would turn an early close into a reset.
  await socket.send("chatter");
  await pause(500);
  assertSameBytes(await socket.readAll(), data);
  assertEquals((await client.exit()).code, 0);
});

test("with stdin open, a peer that spoke and ended is left, with status 0", async (t) => {
  const server = t.listen().serve((socket) => socket.end("bye"));
  const { code, stdout } = await t.netrex(server.address).exit();
  assertEquals([code, stdout], [0, "bye"]);
});

test("with stdin open, a peer that ended with nothing exchanged is an error", async (t) => {
  const server = t.listen().serve((socket) => socket.end());
  const { code, stderr } = await t.netrex(server.address).exit();
  assertEquals(code, 1);
  assertMatch(stderr, /before anything was exchanged/);
});

for (const [flags, greeting] of [["", ""], ["-q -1", "hello"]]) {
  test(`an upload survives a pause after the peer ended ${flags}`, async (t) => {
    const server = t.listen();
    const client = t.netrex(`${flags} ${server.address}`);
    await client.write("first ");
    const socket = await server.accept();
    await socket.expect("first ");
    await socket.end(greeting);
    await pause(1_600);
    await client.end("second");
    assertEquals(await socket.text(), "second");
    assertEquals((await client.exit()).code, 0);
  });
}

test("what came before a reset is printed, and the status is 1", unix, async (t) => {
  const server = t.listen();
  const client = t.netrex(`-d ${server.address}`);
  const socket = await server.accept();
  await client.says(/Connected/);
  await socket.send("last words");
  socket.reset();
  const { code, stdout, stderr } = await client.exit();
  assertEquals([code, stdout], [1, "last words"]);
  assertMatch(stderr, new RegExp(`${server.address} failed: connection reset by peer`));
});

test("input that a closed peer never got is an error", { needs: ["linux"] }, async (t) => {
  const server = t.listen();
  const client = t.netrex(`-q -1 ${server.address}`);
  const socket = await server.accept();
  await socket.send("bye");
  socket.close();
  await client.prints(/bye/);
  await client.end("too late");
  const { code, stderr } = await client.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /reset|broken pipe/);
});

test("it leaves without a word when stdout's reader is gone", unix, async (t) => {
  const server = t.listen().serve(async (socket) => {
    while (true) await socket.send(noise(1e5));
  });
  const script = `("$NETREX" --quiet -d ${server.address}; echo "status $?" >&2) | head -c 10`;
  const { bytes, stderr } = await t.shell(script).exit();
  assertEquals([bytes.length, stderr], [10, "status 0\n"]);
});

test("a full disk under stdout is an error", { needs: ["/dev/full"] }, async (t) => {
  const server = t.listen().serve((socket) => socket.end("data"));
  const { code, stderr } = await t.shell(`"$NETREX" -d ${server.address} >/dev/full`).exit();
  assertEquals(code, 1);
  assertMatch(stderr, /cannot write to stdout: no space left/);
});

test("unreadable input is an error and resets the peer", unix, async (t) => {
  const server = t.listen();
  const client = t.shell(`"$NETREX" ${server.address} </`);
  assertEquals((await (await server.accept()).drain()).reset, true);
  const { code, stderr } = await client.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /cannot read stdin: is a directory/);
});

for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"] as const) {
  test(`an idle server stopped by ${signal} exits 0`, unix, async (t) => {
    const [server] = await t.start("-L 127.0.0.1:0");
    server.kill(signal);
    assertEquals((await server.exit()).code, 0);
  });
}

test("SIGTERM stops accepting, and lets an open connection finish", unix, async (t) => {
  const [forwarder, port] = await t.start(
    `forward 127.0.0.1:0 ${t.echoServer().address} --drain 1m`,
  );
  const socket = await t.connect(port);
  await forwarder.says(/Connected/);
  forwarder.kill("SIGTERM");
  await until("the port is closed", () => t.connect(port).then((late) => late.close(), () => true));
  await socket.end("still here");
  assertEquals(await socket.text(), "still here");
  assertEquals((await forwarder.exit()).code, 0);
});

test("a transfer cut short exits with 128 and the signal", unix, async (t) => {
  const { address } = t.echoServer();
  const cases = [["0.2", ["SIGTERM"], 143], ["1m", ["SIGINT"], 130], [
    "1m",
    ["SIGTERM", "SIGINT"],
    143,
  ]];
  for (const [drain, signals, status] of cases) {
    const client = t.netrex(`${address} --drain ${drain}`);
    await client.says(/Connected/);
    for (const signal of signals) await Promise.resolve(client.kill(signal)).then(() => pause(100));
    assertEquals((await client.exit()).code, status);
  }
});

test("SIGINT ends it even when nobody reads stdout", unix, async (t) => {
  const server = t.listen().serve((socket) => socket.send(noise(20e6)));
  const client = t.netrex(`-d ${server.address}`, { holdStdout: true });
  await client.says(/Connected/);
  await pause(200);
  client.kill("SIGINT");
  assertEquals((await client.child.status).code, 130);
});

test("under nohup, a hangup changes nothing", { needs: ["nohup"] }, async (t) => {
  const server = t.shell(`exec nohup "$NETREX" -L 127.0.0.1:0 -i echo`);
  const port = await server.port();
  server.kill("SIGHUP");
  for (const word of ["one", "two"]) {
    const socket = await t.connect(port);
    await socket.end(word);
    assertEquals(await socket.text(), word);
  }
  assertNotMatch(server.stderr, /to stop/);
});

test(
  "it leaves when stdout's reader is gone and the peer has gone quiet",
  // Without epoll, only the next write tells.
  { needs: ["linux"], env: { NETREX_PORTABLE: "0" } },
  async (t) => {
    const server = t.listen().serve((socket) => socket.send("only line\n"));
    const { code, stdout } = await t.shell(`"$NETREX" -d ${server.address} | head -n 1`).exit();
    assertEquals([code, stdout], [0, "only line\n"]);
  },
);

test("a transfer that a signal cuts off ends in a reset", { needs: ["linux"] }, async (t) => {
  const server = t.listen();
  const client = t.netrex(`${server.address} --fault up:rate=1KB/s`, { input: noise(60_000) });
  const socket = await server.accept();
  await socket.read(1);
  client.kill("SIGINT");
  assertEquals([(await socket.drain()).reset, (await client.exit()).code], [true, 130]);
});

test("-R does not hide input that a broken connection lost", unix, async (t) => {
  const server = t.listen();
  const client = t.netrex(`-R ${server.address}`, { input: "precious" });
  const socket = await server.accept();
  await socket.read(1);
  server.serve((later) => later.echo());
  socket.reset();
  assertEquals((await client.exit()).code, 1);
});

test("SIGTERM lets queued datagrams reach a slow stdout", { needs: ["linux"] }, async (t) => {
  const [address, data] = [`unixgram:${t.path("s")}`, noise(2e6)];
  const server = t.netrex(`-L ${address} --drain 1m --stats --st 20 --json`, { holdStdout: true });
  await server.says(/Listening/);
  assertEquals((await t.run(`${address} --eai`, { input: data })).code, 0);
  // Two more periods show that it has had a turn to take the last of them from the kernel.
  await server.says(/"stats"/, server.stderr.split('"stats"').length + 1);
  server.kill("SIGTERM");
  await server.says(/"stats"/, server.stderr.split('"stats"').length + 1);
  assertSameBytes((await server.exit()).bytes, data);
});
