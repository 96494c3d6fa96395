// Captures that begin in mid-connection, where no SYN says which byte is the first.
import { assertEquals } from "@std/assert";
import { between, seededRandom } from "../../lib/base/random.ts";
import { ACK, connection, packet, parse, pcap, type Turn } from "../support/captures.ts";
import { assertSameBytes, noise, textOf } from "../support/data.ts";
import { test } from "../support/scope.ts";

const fromClient = (seq: number, data, time = 0) =>
  packet({ from: "client", flags: ACK, seq, ack: 500, data, time });
const fromServer = (ack: number, data = "") =>
  packet({ from: "server", flags: ACK, seq: 500, ack, data });

test("a first segment that comes late is put in order, or the conversation is marked", async () => {
  const data = noise(1_080);
  const packets = (time: number) =>
    pcap([
      fromClient(2_000, data.subarray(1_000)),
      fromServer(1_000),
      fromClient(1_000, data.subarray(0, 1_000), time),
    ]);
  assertSameBytes((await parse(packets(200))).sent(0, "client"), data);
  const [{ flaw, sent }] = (await parse(packets(60_000))).conversations;
  assertEquals([flaw, sent.client.bytes], [
    "the first bytes from the client come too late to be put in order",
    1_080,
  ]);
});

test("segments in any order give the original turns, with no handshake", async () => {
  for (let seed = 1; seed <= 300; seed++) {
    const random = seededRandom(seed);
    const turns = Array.from({ length: between(random, 2, 12) }, (_, at): Turn => [
      at === 0 || (at > 1 && random() < 0.5) ? "server" : "client",
      noise(between(random, 2, 300), seed * 20 + at),
      at,
    ]);
    const shuffled = connection(turns, 40_000, 2 ** 32 - 500).slice(3)
      .map((each) => ({ each, key: random() })).sort((a, b) => a.key - b.key);
    const capture = await parse(pcap(shuffled.map(({ each }) => each)));
    const steps = capture.stepsOf(0).map(({ from, bytes, time }) => [from, bytes, time]);
    assertEquals([capture.conversations[0].flaw, steps], [undefined, turns], `seed ${seed}`);
  }
});

test("a keepalive adds no byte before the start", async () => {
  const packets = [fromServer(1_000, "hi"), fromClient(999, "\0"), fromClient(1_000, "ho")];
  assertEquals(textOf((await parse(pcap(packets))).sent(0, "client")), "ho");
});

test("more data than can be held is passed on whole", async () => {
  const block = noise(60_000);
  const turns = Array.from({ length: 600 }, (): Turn => ["client", block]);
  const [{ flaw, sent }] = (await parse(pcap(connection(turns).slice(3)))).conversations;
  assertEquals([flaw, sent.client.bytes], [undefined, 36e6]);
});
