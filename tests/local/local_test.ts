import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, jsonLines, noise, textOf } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { until } from "../support/wait.ts";

const unix = { needs: ["unix"] };

test("-C gives one CRLF for LF, CRLF and a CRLF split over two reads", async (t) => {
  const server = t.listen();
  const client = t.netrex(`-C ${server.address}`);
  await client.write("a\nb\r\nc\r");
  const socket = await server.accept();
  await socket.expect("a\r\nb\r\nc\r");
  await client.end("\nd");
  assertEquals(await socket.text(), "\nd");
});

test("without -C all 256 byte values pass unchanged", async (t) => {
  const input = Uint8Array.from({ length: 256 }, (_, byte) => byte);
  assertSameBytes((await t.run(t.echoServer().address, { input })).bytes, input);
});

test("-i echo answers each client with its own bytes", async (t) => {
  const [server, port] = await t.start("-L 127.0.0.1:0 -i echo -o none");
  const baseline = server.baseline();
  await Promise.all([1, 2, 3].map(async (seed) => {
    const [socket, data] = [await t.connect(port), noise(8e6, seed)];
    assertSameBytes((await Promise.all([socket.readAll(), socket.end(data)]))[0], data);
  }));
  await server.returnsTo(baseline);
});

async function datagramsOf(t, args, count, options?) {
  const receiver = t.udp();
  const client = t.netrex(`${receiver.address} --eai ${args}`, options);
  const datagrams = [];
  while (datagrams.length < count) datagrams.push((await receiver.receive()).bytes);
  const { code, stderr } = await client.exit();
  assertEquals(code, 0);
  assertMatch(
    stderr,
    new RegExp(`sent ${datagrams.reduce((sum, { length }) => sum + length, 0)} bytes`),
  );
  return datagrams;
}

test("-i rand keeps to its sizes and alphabet, and --seed repeats it", async (t) => {
  const args = "-i rand --rsizemin 5 --rsizemax 9 --rvals ascii --count 60 --seed";
  const [first, again, other] = await Promise.all(
    [1, 1, 2].map(async (seed) => (await datagramsOf(t, `${args} ${seed}`, 60)).map(textOf)),
  );
  assertEquals([...new Set(first.map(({ length }) => length))].sort(), [5, 6, 7, 8, 9]);
  assertMatch(first.join(""), /^[ -~]+$/);
  assertEquals(again, first);
  assert(other.join() !== first.join());
});

test("-i fixed repeats one buffer of --ss bytes", async (t) => {
  const [first, ...rest] = await datagramsOf(t, "-i fixed --ss 20000 --count 3", 3);
  assertEquals(first.length, 20_000);
  for (const datagram of rest) assertSameBytes(datagram, first);
});

test("--ss, --lines and plain input each cut datagrams their own way", async (t) => {
  const cut = async (args, input, count) =>
    (await datagramsOf(t, args, count, { input })).map(textOf);
  assertEquals(await cut("--ss 4", "0123456789", 3), ["0123", "4567", "89"]);
  assertEquals(await cut("--lines", "one\ntwo\r\nthree", 3), ["one\n", "two\r\n", "three"]);
  assertEquals((await cut("", "x".repeat(20_000), 2)).map(({ length }) => length), [16_384, 3_616]);
});

test("a line too long for --lines or for a datagram is an error", async (t) => {
  const { address } = t.udp();
  for (
    const [size, cause] of [[2e6, /longer than the 1 MiB/], [70_000, /too many for one datagram/]]
  ) {
    const { code, stderr } = await t.run(`--lines ${address}`, { input: "x".repeat(size) });
    assertEquals(code, 1);
    assertMatch(stderr, cause);
  }
});

for (const transport of ["tcp", "udp"]) {
  test(
    `an endless generator on ${transport} starves neither reading, timers nor signals`,
    unix,
    async (t) => {
      const [, port] = await t.start([
        "-L",
        `${transport}://127.0.0.1:0`,
        "-e",
        "echo heard; cat >/dev/null",
      ]);
      const client = t.netrex(`${transport}://127.0.0.1:${port} -i fixed --ss 10 --stats --st 50`);
      await client.prints(/heard/);
      await client.says(/^In /, 3);
      client.kill("SIGINT");
      assertEquals((await client.exit()).code, 130);
    },
  );
}

test("-o hex, json and none", async (t) => {
  const { address } = t.echoServer();
  const output = async (mode, input) => (await t.run(`-o ${mode} ${address}`, { input })).stdout;
  assertEquals(await output("none", "x"), "");
  assertEquals((await output("hex", "0123456789abcdef\x1b\n")).split("\n"), [
    `# 18 bytes from ${address}`,
    "00000000  30 31 32 33 34 35 36 37 38 39 61 62 63 64 65 66  |0123456789abcdef|",
    `00000010  ${"1b 0a".padEnd(48)} |..|`,
    "",
  ]);
  const [text] = jsonLines(await output("json", 'say "hi"\n'));
  assertEquals([text.peer, text.bytes, text.text], [address, 9, 'say "hi"\n']);
  assert(Date.parse(text.time) > 0);
  const records = jsonLines(await output("json", noise(1e6)));
  const joined = new Blob(records.map(({ base64 }) => Uint8Array.fromBase64(base64)));
  assertSameBytes(await joined.bytes(), noise(1e6));
});

test("-e runs a child for each connection, with its peer in the environment", unix, async (t) => {
  const [server, port] = await t.start([
    "-L",
    "127.0.0.1:0",
    "-e",
    "echo $NETREX_PEER_ADDR $NETREX_PEER_PORT; wc -c",
  ]);
  const baseline = server.baseline();
  await Promise.all([3e6, 0].map(async (size) => {
    const socket = await t.connect(port);
    await socket.end(noise(size));
    assertMatch(await socket.text(), new RegExp(`^127.0.0.1 ${socket.localPort}\n *${size}\n$`));
  }));
  await server.returnsTo(baseline);
  assertEquals(server.stdout, "");
});

test("-e waits for a child that stores its input slowly", unix, async (t) => {
  const data = noise(50_000);
  const [server, port] = await t.start([
    "-l",
    "127.0.0.1:0",
    "-e",
    `exec >${t.path("out")}; sleep 1; cat`,
  ]);
  await (await t.connect(port)).end(data);
  assertEquals((await server.exit()).code, 0);
  assertSameBytes(Deno.readFileSync(t.path("out")), data);
});

test("-e closes the connection once the child is done, with all its output", unix, async (t) => {
  const data = noise(5e6);
  const [server, port] = await t.start(["-l", "127.0.0.1:0", "-c", `cat ${t.file("page", data)}`]);
  const socket = await t.connect(port);
  await socket.send("a request that is never read");
  assertSameBytes(await socket.readAll(), data);
  assertEquals((await server.exit()).code, 0);
});

test("a child and its own children end with the connection, and with netrex", {
  needs: ["linux"],
}, async (t) => {
  const [server, port] = await t.start([
    "-L",
    "127.0.0.1:0",
    "-e",
    "trap '' TERM; sleep 600 & echo up; wait",
  ]);
  for (const end of [(socket) => socket.reset(), () => server.kill("SIGINT")]) {
    const socket = await t.connect(port);
    await socket.expect("up\n");
    assertEquals(t.descendants().length, 3);
    end(socket);
    await until("the children are gone", () => t.descendants().every((pid) => pid === server.pid));
  }
});

test("--exec-shared is one child for all peers", unix, async (t) => {
  for (const args of [["--exec-shared", "-e"], ["--exec-shared"]]) {
    const counter = 'n=0; while read line; do n=$((n+1)); echo "$n $line"; done';
    const [server, port] = await t.start(["-L", "127.0.0.1:0", ...args, counter]);
    const sockets = [await t.connect(port), await t.connect(port)];
    await server.says(/Accepted/, 2);
    for (const [at, sender] of sockets.entries()) {
      await sender.send("hi\n");
      for (const socket of sockets) await socket.expect(`${at + 1} hi\n`);
    }
  }
});

test("a shared child hears the end of its last peer, and can answer", unix, async (t) => {
  const [server, port] = await t.start(["-l", "127.0.0.1:0", "--exec-shared", "sort"]);
  const socket = await t.connect(port);
  await socket.end("b\na\n");
  assertEquals(await socket.text(), "a\nb\n");
  assertEquals((await server.exit()).code, 0);
});

test("-e warns on an open port, but not on loopback or with --allow", unix, async (t) => {
  for (const [args, warns] of [["0", true], ["0 --allow ::1", false], ["127.0.0.1:0", false]]) {
    const [server] = await t.start(`-L ${args} -e true`);
    server.kill();
    assertEquals(/warning: anyone who can reach/.test((await server.exit()).stderr), warns);
  }
});
