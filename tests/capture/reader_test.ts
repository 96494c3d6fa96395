import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { gzipSync } from "node:zlib";
import { Failure } from "../../lib/base/errors.ts";
import { between, type Random, seededRandom } from "../../lib/base/random.ts";
import { PcapngWriter } from "../../lib/capture/write/pcapng_writer.ts";
import { Spool } from "../../lib/engine/replay/spool.ts";
import { Lane, TcpEnd } from "../../lib/capture/write/synthesis.ts";
import {
  ACK,
  connection,
  FIN,
  packet,
  parse,
  pcap,
  pcapng,
  RST,
  type Turn,
} from "../support/captures.ts";
import { assertSameBytes, bytesOf, noise, textOf } from "../support/data.ts";
import { test } from "../support/scope.ts";

const SIDES = ["client", "server"] as const;
const GREETING: Turn[] = [["client", "hello"], ["server", "world", 250], ["client", FIN], [
  "server",
  FIN,
]];

function randomTurns(random: Random, largest = 300): Turn[] {
  return Array.from({ length: between(random, 2, 30) }, (_, at) => [
    SIDES[between(random, 0, 1)],
    noise(between(random, 1, largest), between(random, 1, 1e9)),
    at,
  ]);
}

const sentIn = (turns: Turn[], side: string): Uint8Array =>
  concat(turns.filter(([from]) => from === side).map(([, data]) => data));

const story = (capture, number = 0) =>
  capture.stepsOf(number).map(({ from, kind, bytes }) => `${from} ${textOf(bytes) || kind}`);

test("what the writer writes, the reader reads back, however the reads fall", async () => {
  for (let seed = 1; seed <= 15; seed++) {
    const random = seededRandom(seed);
    const parts: Uint8Array[] = [];
    const file = {
      writeSync: (bytes) =>
        parts[parts.push(bytes.slice(0, between(random, 1, 300_000))) - 1].length,
      truncateSync() {},
    };
    const writer = new PcapngWriter(file, "test", (error) => assert(false, `${error}`));
    const talks = Array.from({ length: between(random, 1, 5) }, (_, at) => {
      const station = (port) => ({ ip: noise(random() < 0.5 ? 4 : 16, port), port });
      const up = new Lane(writer, "inbound", station(2000 + at), station(3000 + at));
      const down = new Lane(writer, "inbound", up.to, up.from);
      const isTcp = random() < 0.7;
      const turns: Turn[] = [
        ["client", noise(9)],
        ...randomTurns(random, isTcp ? 140_000 : 65_507),
      ];
      const ends = isTcp
        ? TcpEnd.connect(up, "a comment")
        : [up, down].map((lane) => ({ send: (data) => lane.datagram(data), finish() {} }));
      ends[0].send(turns[0][1]);
      return { turns, ends, left: turns.slice(1) };
    });
    for (let open = talks; open.length > 0; open = open.filter(({ left }) => left.length > 0)) {
      const { left, ends } = open[between(random, 0, open.length - 1)];
      const [from, data] = left.shift()!;
      ends[SIDES.indexOf(from)].send(data);
    }
    for (const { ends } of talks) ends.forEach((end) => end.finish());
    writer.flush();

    const capture = await parse(concat(parts), () => between(random, 1, 100_000));
    assertEquals(capture.warnings, []);
    assertEquals(capture.conversations.map(({ flaw }) => flaw), talks.map(() => undefined));
    talks.forEach(({ turns }, number) => {
      for (const side of SIDES) assertSameBytes(capture.sent(number, side), sentIn(turns, side));
    });
  }
});

test("repeated and shuffled segments give the original turns, across a sequence wrap", async () => {
  for (let seed = 1; seed <= 200; seed++) {
    const random = seededRandom(seed);
    const turns = randomTurns(random);
    const packets = connection([...turns, ["client", FIN], ["server", FIN]], 40_000, 2 ** 32 - 500);
    const rest = packets.slice(3).flatMap((each) => random() < 0.3 ? [each, each] : [each])
      .map((each) => ({ each, key: random() })).sort((a, b) => a.key - b.key);
    const capture = await parse(pcap([...packets.slice(0, 3), ...rest.map(({ each }) => each)]));
    assertEquals(capture.conversations.map(({ flaw }) => flaw), [undefined], `seed ${seed}`);
    const steps = capture.stepsOf(0).filter(({ kind }) => kind === "data");
    assertEquals(steps.map(({ from, bytes, time }) => [from, bytes, time]), turns, `seed ${seed}`);
  }
});

test("whichever segment is lost or cut off, the conversation is marked", async () => {
  for (let seed = 1; seed <= 200; seed++) {
    const random = seededRandom(seed);
    const turns = randomTurns(random);
    const packets = connection([...turns, ["client", FIN], ["server", FIN]]);
    const at = between(random, 0, turns.length - 1);
    const [from, { length }] = turns[at];
    const place = `at byte ${sentIn(turns.slice(0, at), from).length} from the ${from}`;
    const flawOf = async (packets) => (await parse(pcap(packets))).conversations[0].flaw;
    assertEquals(await flawOf(packets.toSpliced(3 + at, 1)), `a gap of ${length} bytes ${place}`);
    const cut = {
      ...packets[3 + at],
      bytes: packets[3 + at].bytes.slice(0, 40),
      length: 40 + length,
    };
    assertEquals(await flawOf(packets.with(3 + at, cut)), `a packet is cut off ${place}`);
  }
});

test("a file with random damage is read or refused, and nothing else", async () => {
  const packets = [...connection(GREETING), packet({ from: "client", data: "datagram" })];
  const files = [pcap(packets), pcapng(packets), gzipSync(pcap(packets))];
  const outcomes = { read: 0, refused: 0 };
  for (let seed = 1; seed <= 900; seed++) {
    const random = seededRandom(seed);
    const file = Uint8Array.from(files[seed % 3]);
    for (let hits = between(random, 1, 6); hits > 0; hits--) {
      file[between(random, 0, file.length - 1)] = between(random, 0, 255);
    }
    await parse(file).then(() => outcomes.read++, (error) => {
      assert(error instanceof Failure, `seed ${seed}: ${error.stack}`);
      outcomes.refused++;
    });
  }
  assert(outcomes.read > 100 && outcomes.refused > 100, JSON.stringify(outcomes));
});

test("a file that stops anywhere gives the packets before that, and says so", async () => {
  const packets = connection(GREETING);
  for (const write of [pcap, pcapng]) {
    const [start, end] = [4, 5].map((count) => write(packets.slice(0, count)).length);
    for (let length = start + 1; length < end; length++) {
      const capture = await parse(write(packets).subarray(0, length));
      assertEquals(story(capture), ["client hello"]);
      assertMatch(capture.warnings.join(), /cut off in the middle of a packet/);
    }
  }
});

test("both byte orders, every time unit and every kind of packet block read alike", async () => {
  const packets = connection(GREETING);
  for (const little of [true, false]) {
    const timed = [
      ...[false, true].map((nano) => pcap(packets, { little, nano })),
      ...[6, 2].map((blockType) => pcapng(packets, { little, blockType })),
    ];
    for (const file of [...timed, pcapng(packets, { little, blockType: 3 })]) {
      const capture = await parse(file);
      assertEquals(story(capture), ["client hello", "server world", "client end", "server end"]);
      assertEquals(capture.conversations[0].end, timed.includes(file) ? 250 : 0);
    }
  }
});

test("files joined end to end, as sections or as gzip members, read as one", async () => {
  const sections = [true, false].map((little) => pcapng(connection(GREETING), { little }));
  for (const file of [concat(sections), concat(sections.map((each) => gzipSync(each)))]) {
    const capture = await parse(file, () => 7);
    assertEquals([0, 1].map((number) => textOf(capture.sent(number, "server"))), [
      "world",
      "world",
    ]);
  }
});

test("absurd lengths and foreign files are refused by name", async () => {
  const packets = connection(GREETING);
  const patched = (file: Uint8Array, at: number, value: number) => {
    new DataView(file.buffer).setUint32(at, value, true);
    return file;
  };
  const first = pcapng([]).length;
  const cases: [Uint8Array, string][] = [
    [
      patched(pcap(packets), 32, 0xffffffff),
      "damaged at byte 24: a packet claims to be 4294967295",
    ],
    [patched(pcapng(packets), first + 4, 0xfffffff0), `damaged at byte ${first}: a block claims`],
    [patched(pcapng(packets), first + 4, 0), "a block claims to be 0 bytes"],
    [patched(pcapng(packets), first + 4, 76), "the two ends of a block differ"],
    [patched(pcapng(packets), first + 8, 5), "names interface 5"],
    [patched(pcapng(packets), first + 20, 5000), "more than its block holds"],
    [patched(pcapng(packets), 12, 2), "pcapng version 2"],
    [pcap(packets, { linkType: 105 }), "7 packets of unknown link type 105"],
    [pcap(packets).subarray(0, 10), "ends inside its header"],
    [gzipSync(pcap(packets)).subarray(0, 60), "gzip data is damaged"],
    [Uint8Array.fromHex("28b52ffd00"), "packed with zstd"],
    [bytesOf("GET / HTTP/1.1"), "neither pcap nor pcapng"],
    [bytesOf(""), "it is empty"],
    [Uint8Array.fromHex("fffe0a000d000d000a00"), "saved as text"],
    [Uint8Array.from([...pcapng(packets)].flatMap((b) => b === 10 ? [13, 10] : b)), "line ends"],
    [pcapng(packets).filter((b, at, all) => b !== 13 || all[at + 1] !== 10), "line ends"],
    [bytesOf("version https://git-lfs.github.com/spec/v1\n"), "Git LFS pointer"],
  ];
  for (const [file, words] of cases) await assertRejects(() => parse(file), Failure, words);
});

test("a capture that starts mid-connection finds the server, and data that came late", async () => {
  const turns: Turn[] = [["server", "one"], ["server", "two"], ["client", "thanks"], [
    "server",
    RST,
  ]];
  const [one, two, ...rest] = connection(turns).slice(3);
  const capture = await parse(pcap([two, one, ...rest]));
  assertEquals(story(capture), ["server one", "server two", "client thanks", "server reset"]);
  assertEquals(capture.conversations[0].startsMidway, true);
});

test("overlapping segments, keepalives and Ethernet padding add no bytes", async () => {
  const segment = (seq: number, data: string) =>
    packet({ from: "client", flags: ACK, seq: 1001 + seq, ack: 1078, data });
  const packets = [
    ...connection([]),
    ...[segment(0, "ab"), segment(4, "efg"), segment(1, "bcde"), segment(6, "\0")],
  ].map(({ time, bytes }) => {
    return { time, bytes: concat([new Uint8Array(12), Uint8Array.of(8, 0), bytes, noise(6)]) };
  });
  assertEquals(textOf((await parse(pcap(packets, { linkType: 1 }))).sent(0, "client")), "abcdefg");
});

test("a capture of one direction alone is marked", async () => {
  const fromClient = connection(GREETING).filter(({ bytes }) => bytes[15] === 2);
  const { conversations: [{ flaw }] } = await parse(pcap(fromClient));
  assertEquals(flaw, "the server's packets were not captured");
});

test("data held behind a gap is given up once it passes the limit", async () => {
  const block = noise(60_000);
  const turns = Array.from({ length: 600 }, (): Turn => ["client", block]);
  const packets = connection([["client", "late"], ...turns]);
  const { conversations: [{ flaw }] } = await parse(pcap([...packets.toSpliced(3, 1), packets[3]]));
  assertEquals(flaw, "a gap of 4 bytes at byte 0 from the client");
});

test("thousands of connections stay apart, also between the same two ports", async () => {
  const packets = Array.from(
    { length: 5_000 },
    (_, at) =>
      connection([["client", `${at}`], ...GREETING.slice(1)], 30_000 + at % 4_500, at * 1000),
  );
  const capture = await parse(pcap(packets.flat()));
  assertEquals(capture.conversations.length, 5_000);
  assertEquals(capture.conversations.filter(({ hasEnd, flaw }) => !hasEnd || flaw), []);
  for (const at of [0, 499, 4_500, 4_999]) {
    assertEquals(textOf(capture.sent(at, "client")), `${at}`);
  }
});

Deno.test({
  name: "the spool gives back interleaved conversations from memory and from its file",
  // Its file lasts as long as the process.
  sanitizeResources: false,
  fn() {
    const [spool, random] = [new Spool(), seededRandom(1)];
    const conversations = Array.from({ length: 20 }, () => ({ added: [] }));
    for (let time = 0; time < 500; time++) {
      const conversation = conversations[between(random, 0, 19)];
      const step = {
        from: SIDES[time % 2],
        kind: "data",
        time,
        bytes: noise(between(random, 0, 60_000), time),
      };
      conversation.added.push(step);
      spool.add(conversation, step);
    }
    for (const conversation of conversations) {
      const steps = [...spool.steps(conversation)];
      const outline = ({ from, time }) => [from, time];
      assertEquals(steps.map(outline), conversation.added.map(outline));
      steps.forEach((step, at) => assertSameBytes(step.read(), conversation.added[at].bytes));
    }
  },
});
