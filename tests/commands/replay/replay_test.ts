import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { connection, FIN, listed, packet, pcap, RST, type Turn } from "../../support/captures.ts";
import { assertSameBytes, noise, textOf } from "../../support/data.ts";
import { ROOT, type Scope, test } from "../../support/scope.ts";

const exchange = (ask: string, answer: string): Turn[] => [
  ["client", ask],
  ["server", answer],
  ["server", FIN],
  ["client", FIN],
];
const PING = exchange("ping", "pong");

/** A file with one connection for each list of turns. */
const fileOf = (t: Scope, ...all: Turn[][]) =>
  t.file("talk.pcap", pcap(all.flatMap((turns, at) => connection(turns, 40_000 + at))));

const datagramFile = (t: Scope) =>
  t.file(
    "udp.pcap",
    pcap([
      packet({ from: "client", data: "ask" }),
      packet({ from: "server", data: "" }),
      packet({ from: "server", data: noise(40_000) }),
      packet({ from: "client", data: "bye" }),
    ]),
  );

async function ask(t: Scope, port: number, question: string) {
  const client = await t.connect(port);
  await client.send(question);
  const { bytes } = await client.drain();
  client.close();
  return textOf(bytes);
}

test("the list shows each conversation, as a table or as JSON, from a file or a pipe", async (t) => {
  const path = fileOf(t, PING, [["server", "hi", 1500], ["client", RST]], [["client", "x"]]);
  const { code, stdout } = await t.run(`replay ${path}`);
  assertEquals([code, stdout.split("\n")], [0, [
    "STREAM  PROTO  CLIENT           SERVER       START  SECONDS  UP  DOWN  NOTES",
    "     0  TCP    127.0.0.2:40000  127.0.0.3:7  0.000    0.000   4     4",
    "     1  TCP    127.0.0.2:40001  127.0.0.3:7  0.000    1.500   0     2  reset by the client",
    "     2  TCP    127.0.0.2:40002  127.0.0.3:7  0.000    0.000   1     0  end not captured",
    "",
  ]]);
  assertEquals((await t.run("replay -", { input: Deno.readFileSync(path) })).stdout, stdout);
  assertEquals((await listed(t, path))[1], {
    ...{ stream: 1, protocol: "TCP", client: "127.0.0.2:40001", server: "127.0.0.3:7" },
    ...{ start: "1970-01-01T00:00:00.000Z", seconds: 1.5, bytesUp: 0, bytesDown: 2 },
    ...{ playable: true, notes: ["reset by the client"] },
  });
});

test("-l gives successive clients the successive conversations, then exits", async (t) => {
  const path = fileOf(t, exchange("a", "first"), [["client", FIN]], exchange("b", "second"));
  const [replay, port] = await t.start(`replay ${path} -l 127.0.0.1:0 --verify`);
  assertEquals([await ask(t, port, "a"), await ask(t, port, "b")], ["first", "second"]);
  assertEquals((await replay.exit()).code, 0);
});

test("-L starts over, and a client that only knocks uses up no conversation", async (t) => {
  const path = fileOf(t, exchange("a", "first"), exchange("b", "second"));
  const [replay, port] = await t.start(`replay ${path} -L 127.0.0.1:0 --verify`);
  const baseline = replay.baseline();
  for (const [question, answer] of [["a", "first"], ["b", "second"], ["a", "first"]]) {
    for (let knock = 0; knock < 3; knock++) (await t.connect(port)).close();
    assertEquals(await ask(t, port, question), answer);
  }
  await replay.returnsTo(baseline);
  replay.kill();
  assertEquals((await replay.exit()).code, 0);
});

test("the client's part goes to the target given, one connection a conversation", async (t) => {
  const path = fileOf(t, exchange("a", "1"), exchange("b", "2"), exchange("c", "3"));
  const server = t.listen();
  for (const [streams, asked] of [["", "abc"], ["--stream 2 --stream 0", "ca"]]) {
    const replay = t.netrex(`replay ${path} ${server.address} --verify ${streams}`);
    for (const letter of asked) {
      const socket = await server.accept();
      await socket.expect(letter);
      await socket.end(`${"abc".indexOf(letter) + 1}`);
      assertEquals(await socket.text(), "");
    }
    assertEquals((await replay.exit()).code, 0);
  }
});

test("a side waits for all of the other's turn, and gives up on it after -w", async (t) => {
  const path = fileOf(t, [["server", "220 hi"], ...PING]);
  const [replay, port] = await t.start(`replay ${path} -l 127.0.0.1:0 -w 2`);
  assertEquals(await ask(t, port, "pin"), "220 hi");
  const { code, stderr } = await replay.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /after 3 of its 4 recorded bytes, the client was silent for 2s/);
});

test("a peer that ends early fails the replay at once", async (t) => {
  const server = t.listen().serve((socket) => socket.end("po"));
  const { code, stderr } = await t.run(`replay ${fileOf(t, PING)} ${server.address} -w 1h`);
  assertEquals(code, 1);
  assertMatch(stderr, /conversation 0: the server ended after 2 of its 4 recorded bytes/);
});

test("a peer that never reads, or never closes, cannot hold the replay", async (t) => {
  const block = noise(60_000);
  const path = fileOf(t, PING, Array.from({ length: 400 }, (): Turn => ["client", block]));
  const server = t.listen().serve((socket) => socket.send("pong"));
  assertEquals((await t.run(`replay ${path} ${server.address} --stream 0 -w 1h`)).code, 0);
  const { code, stderr } = await t.run(
    `replay ${path} ${server.address} --stream 1 -w 500ms -G 30`,
  );
  assertEquals(code, 1);
  assertMatch(stderr, /the server took none of what is left to send/);
});

test("a recorded half-close is played, and is not demanded of the peer", async (t) => {
  const path = fileOf(t, [["client", "ping"], ["client", FIN], ["server", "pong"], [
    "server",
    FIN,
  ]]);
  const server = t.listen().serve(async (socket) => {
    if (await socket.text() === "ping") await socket.end("pong");
  });
  assertEquals((await t.run(`replay ${path} ${server.address} --verify`)).code, 0);
  const [, port] = await t.start(`replay ${path} -l 127.0.0.1:0`);
  assertEquals(await ask(t, port, "ping"), "pong");
});

test("a recorded reset is played after the data, and is no failure for either side", {
  needs: ["unix"],
}, async (t) => {
  const path = fileOf(t, [["client", "ping"], ["server", "no"], ["server", RST]]);
  const [replay, port] = await t.start(`replay ${path} -L 127.0.0.1:0 --verify`);
  const client = await t.connect(port);
  await client.send("ping");
  const { bytes, reset } = await client.drain();
  assertEquals([textOf(bytes), reset], ["no", true]);
  assertEquals((await t.run(`replay ${path} 127.0.0.1:${port} --verify`)).code, 0);
  replay.kill();
  assertEquals((await replay.exit()).code, 0);
});

test("--speed scales the pauses, and a pause is not silence", async (t) => {
  const path = fileOf(t, [["client", "ping"], ["server", "pong", 3_600_000], ["server", FIN]]);
  for (const [speed, least] of [["1200", 2_900], ["max", 0]] as const) {
    const [replay, port] = await t.start(`replay ${path} -l 127.0.0.1:0 --speed ${speed} -w 2`);
    const began = performance.now();
    assertEquals(await ask(t, port, "ping"), "pong");
    assert(performance.now() - began >= least);
    assertEquals((await replay.exit()).code, 0);
  }
});

test("--verify exits 1 at the first byte that differs, and shows it safely", async (t) => {
  const request = "GET /a\r\nAuthorization: hunter2\r\n";
  const path = fileOf(t, exchange(request, "ok"));
  const cases: [string, RegExp][] = [
    ["GET /\x1b[2J", /at byte 5, after "GET \/": expected "a\\r\\n", got "\\x1b\[2J"$/m],
    [request + "more", /at byte 32: expected nothing more, got "more"/],
    [request.replace("2", "3"), /at byte 29, in a line that may hold a secret/],
  ];
  for (const [sent, complaint] of cases) {
    const [replay, port] = await t.start(`replay ${path} -L 127.0.0.1:0 --verify`);
    await ask(t, port, sent);
    const { code, stderr } = await replay.exit();
    assertEquals(code, 1);
    assertMatch(stderr, complaint);
    assertNotMatch(stderr, /hunter/);
  }
  const [replay, port] = await t.start(`replay ${path} -l 127.0.0.1:0`);
  assertEquals(await ask(t, port, request.toUpperCase()), "ok");
  assertEquals((await replay.exit()).code, 0);
});

test(
  "--verify fails if it is stopped with conversations unplayed",
  { needs: ["unix"] },
  async (t) => {
    const path = fileOf(t, PING);
    for (const listen of ["-l", "-L"]) {
      const [replay, port] = await t.start(`replay ${path} ${listen} 127.0.0.1:0 --verify`);
      if (listen === "-L") {
        (await t.connect(port)).close();
        await replay.says(/Playing/);
      }
      replay.kill();
      const { code, stderr } = await replay.exit();
      assertEquals(code, 1);
      assertMatch(stderr, /stopped before a client came for 1 of the 1 conversations/);
    }
    const [replay, port] = await t.start(`replay ${datagramFile(t)} -L 127.0.0.1:0 --verify`);
    const client = t.udp();
    await client.send("ask", port);
    await client.receive();
    replay.kill();
    const { code, stderr } = await replay.exit();
    assertEquals(code, 1);
    assertMatch(stderr, /stopped after 1 of its 2 recorded datagrams/);
  },
);

test("the server of a UDP conversation keeps datagram boundaries, with no -u", async (t) => {
  const [replay, port] = await t.start(`replay ${datagramFile(t)} -l 127.0.0.1:0 --verify`);
  const client = t.udp();
  await client.send("ask", port);
  assertEquals((await client.receive()).bytes.length, 0);
  assertSameBytes((await client.receive()).bytes, noise(40_000));
  await client.send("bye", port);
  assertEquals((await replay.exit()).code, 0);
});

test("the client of a UDP conversation notices a wrong or a missing datagram", async (t) => {
  const path = datagramFile(t);
  const cases: [Uint8Array[], number, RegExp][] = [
    [[noise(0), noise(40_000)], 0, /Closed connection/],
    [[noise(0), noise(39_999)], 1, /at byte 39999 of datagram 2.*got nothing more/],
    [[noise(0)], 1, /after 1 of its 2 recorded datagrams, the server was silent/],
  ];
  for (const [answers, status, words] of cases) {
    const server = t.udp();
    const replay = t.netrex(`replay ${path} ${server.address} --verify -w 2 -G 30`);
    const { text, port } = await server.receive();
    assertEquals(text, "ask");
    for (const answer of answers) await server.send(answer, port);
    if (status === 0) assertEquals((await server.receive()).text, "bye");
    assertEquals((await replay.exit()).code, status);
    assertMatch(replay.stderr, words);
  }
});

test("both parts of a large exchange verify each other, with faults and statistics", async (t) => {
  const turns = Array.from(
    { length: 300 },
    (_, at): Turn => [at % 7 < 3 ? "client" : "server", noise(50_000, at)],
  );
  const path = fileOf(t, [...turns, ["client", FIN], ["server", FIN]]);
  const [server, port] = await t.start(`replay ${path} -l 127.0.0.1:0 --verify --stats`);
  const client = await t.run(`replay ${path} 127.0.0.1:${port} --verify --fault slice=7001`);
  assertEquals([client.code, (await server.exit()).code], [0, 0]);
  assertMatch(server.stderr, /Total in 6450000 B .*, out 8550000 B/);
});

test("a conversation with a gap is refused before any socket opens", async (t) => {
  const holed = connection(PING, 40_001).toSpliced(4, 1);
  const path = t.file("gap.pcap", pcap([...connection(PING), ...holed]));
  const { code, stderr } = await t.run(`replay ${path} -l 127.0.0.1:0`);
  assertEquals([code, stderr], [
    1,
    `netrex: cannot replay conversation 1 of ${path}: a gap of 4 bytes at byte 0 from the server; ` +
    "pick whole ones with --stream\n",
  ]);
  const [, port] = await t.start(`replay ${path} -l 127.0.0.1:0 --stream 0`);
  assertEquals(await ask(t, port, "ping"), "pong");
});

test("too many conversations are refused, and --stream still reaches the first", async (t) => {
  const [header, record] = [pcap([]), pcap([packet({ from: "client", data: "x" })]).subarray(24)];
  const [count, sourceAt] = [500_001, 28];
  const file = new Uint8Array(header.length + count * record.length);
  const view = new DataView(file.buffer);
  file.set(header);
  for (let number = 0, at = header.length; number < count; number++, at += record.length) {
    file.set(record, at);
    view.setUint32(at + sourceAt, 0x7f010000 + number);
  }
  const path = t.file("crowd.pcap", file);
  const { code, stderr } = await t.run(`replay ${path}`);
  assertEquals(code, 1);
  assertMatch(stderr, /holds more than 500000 conversations; .* --stream\n$/);
  assertMatch((await t.run(`replay ${path} --stream 7`)).stdout, /\n +7 +UDP +127\.1\.0\.7:40000 /);
});

test("wrong use of replay gets one line that names the cause", async (t) => {
  const path = fileOf(t, PING);
  const cases: [string, number, RegExp][] = [
    ["", 2, /needs a capture file/],
    [t.path("absent"), 2, /absent: no such file/],
    [t.file("text", "no capture"), 1, /cannot read .*text: it is neither pcap nor pcapng/],
    [`${path} --verify`, 2, /--verify has no effect on a list/],
    [`${path} --stream 1`, 2, /--stream 1 names no conversation: the capture has only 0/],
    [`${path} -l 127.0.0.1:0 --speed 0`, 2, /bad value '0' for --speed/],
    [`${path} -l 127.0.0.1:0 127.0.0.1:${t.freePort()}`, 2, /plays one side/],
    [`${path} -ul 127.0.0.1:0`, 1, /no UDP conversation/],
    [`${path} 127.0.0.1:${t.freePort()}`, 1, /cannot connect to .*refused/],
  ];
  for (const [args, status, complaint] of cases) {
    const { code, stderr } = await t.run(`replay ${args}`);
    assertEquals([code, stderr.split("\n").length], [status, 2], args);
    assertMatch(stderr, complaint);
  }
});

test("a recording that netrex 0.1.0 made still plays", async (t) => {
  const path = `${ROOT}tests/recordings/forward-0.1.0.pcapng`;
  assertMatch((await t.run(["replay", path])).stdout, / 6 +6 +inbound\n.* 6 +6 +outbound\n$/);
  const [replay, port] = await t.start(["replay", path, "-l", "127.0.0.1:0", "--verify"]);
  assertEquals((await t.run(`127.0.0.1:${port}`, { input: "hello\n" })).stdout, "HELLO\n");
  assertEquals((await replay.exit()).code, 0);
});
