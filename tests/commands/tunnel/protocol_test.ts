import { assert, assertEquals, assertThrows } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { formatIp } from "../../../lib/base/ip.ts";
import { between, type Random, seededRandom } from "../../../lib/base/random.ts";
import { FrameParser } from "../../../lib/tunnel/frame_parser.ts";
import { frameBytes, parseFrame } from "../../../lib/tunnel/frames.ts";
import { StreamArrivals } from "../../../lib/tunnel/mux/arrivals.ts";
import { SendLog } from "../../../lib/tunnel/mux/send_log.ts";
import { formatPorts } from "../../../lib/relay/ports.ts";
import {
  type Frame,
  INITIAL_CREDIT,
  makeNonce,
  MAX_PAYLOAD,
  ProtocolError,
  revisionFor,
} from "../../../lib/tunnel/protocol.ts";
import { ReceiveWindow } from "../../../lib/tunnel/mux/window.ts";
import { assertSameBytes, noise } from "../../support/data.ts";

function randomFrame(random: Random): Frame {
  const number = (max: number) => [0, max][between(random, 0, 9)] ?? between(random, 0, max);
  const bytes = (size: number) => noise(size, number(1e6));
  const pick = <Item>(...items: Item[]) => items[between(random, 0, items.length - 1)];
  const address = () => ({ host: formatIp(bytes(pick(4, 16))), port: number(65_535) });
  const [channel, amount] = [number(2 ** 32 - 2) + 1, number(2 ** 32 - 1)];
  const [datagrams, port] = [random() < 0.5, number(65_535)];
  const [tunnelKey, text, received] = [
    bytes(16),
    "x".repeat(1 + number(62)),
    amount * 65_536 + port,
  ];
  const numbered = { channel, sequence: number(2 ** 32 - 1) };
  return pick<() => Frame>(
    () => ({ kind: "proof", proof: bytes(32) }),
    () => ({ kind: "request", clientKey: bytes(16), datagrams, port, maxVisitors: amount }),
    () => ({ kind: "grant", address: address() }),
    () => ({
      kind: "refusal",
      reason: pick("token", "held", "full"),
      text: "é".repeat(number(99)),
    }),
    () => ({ kind: pick("ping", "goodbye") }),
    () => ({ kind: "open", channel, remote: address(), local: address() }),
    () => ({ kind: "data", channel, bytes: bytes(number(pick(50, MAX_PAYLOAD))) }),
    () => ({ kind: pick("credit", "refund"), channel, amount }),
    () => ({ kind: pick("end", "reset"), channel }),
    () => ({ kind: "start", services: number(255), dataLinks: number(255) }),
    () => ({ kind: "name", clientKey: bytes(16), maxVisitors: amount, name: text }),
    () => ({ kind: "passthrough", clientKey: bytes(16), maxVisitors: amount, name: text }),
    () => ({ kind: "request", clientKey: bytes(16), datagrams, port, orAny: true, maxVisitors: 1 }),
    () => ({
      kind: "private",
      clientKey: bytes(16),
      datagrams,
      maxVisitors: amount,
      name: text,
      users: pick([], [text, "*"]),
    }),
    () => ({ kind: "notice", isWarning: datagrams, text }),
    () => ({ kind: "reach", datagrams, port, host: text }),
    () => ({ kind: "named", urls: [text, text] }),
    () => ({
      kind: "ready",
      tunnelKey,
      dataLinks: 3,
      holdAfterSilence: amount,
      holdAfterClose: port,
    }),
    () => ({ kind: "resume", tunnelKey, received }),
    () => ({ kind: "join", tunnelKey }),
    () => ({ kind: "ack", received }),
    () => ({ kind: "want", dataLinks: number(255) }),
    () => ({
      ...numbered,
      kind: "open",
      remote: address(),
      local: address(),
      service: number(255),
      secure: datagrams,
    }),
    () => ({ ...numbered, kind: "data", bytes: bytes(number(pick(50, MAX_PAYLOAD))) }),
    () => ({ ...numbered, kind: pick("credit", "refund"), amount }),
    () => ({ ...numbered, kind: "end" }),
    () => ({ ...numbered, kind: "reset", text }),
  )();
}

/** Feeds a parser in pieces of random sizes, and gives each frame as it would be written again. */
function reencode(stream: Uint8Array, random: Random, found: Uint8Array[] = []) {
  const parser = new FrameParser();
  for (let at = 0; at < stream.length;) {
    const space = parser.space();
    assert(space.length > 0);
    const size = Math.min(space.length, between(random, 1, 2 ** between(random, 0, 18)));
    const piece = stream.subarray(at, at += size);
    space.set(piece);
    for (const frame of parser.filled(piece.length)) found.push(frameBytes(frame));
  }
  return found;
}

Deno.test("frames are laid out as the protocol page says", () => {
  const hex = (frame: Frame) => frameBytes(frame).toHex();
  assertEquals(hex({ kind: "ping" }), "05" + "00000000" + "0000");
  assertEquals(hex({ kind: "credit", channel: 258, amount: 65_536 }), "0900000102000400010000");
  assertEquals(
    hex({ kind: "grant", address: { host: "127.0.0.1", port: 8080 } }),
    "03000000000007" + "047f0000011f90",
  );
  assertEquals(
    hex({ kind: "end", channel: 1, sequence: 2 }),
    "8b" + "00000001" + "0000" + "00000002",
  );
  assertEquals(
    hex({ kind: "ack", received: 2 ** 40 }),
    "14" + "00000000" + "0006" + "010000000000",
  );
});

Deno.test("every frame is read back as it was written", () => {
  const random = seededRandom(1);
  for (let round = 0; round < 1_000; round++) {
    const frame = randomFrame(random);
    assertEquals(parseFrame(frameBytes(frame)), frame);
  }
});

Deno.test("a stream gives the same frames wherever it is cut", () => {
  for (let seed = 0; seed < 20; seed++) {
    const random = seededRandom(2, seed);
    const frames = Array.from({ length: 400 }, () => frameBytes(randomFrame(random)));
    const found = reencode(concat(frames), random);
    assertEquals(found.length, frames.length, `seed ${seed}`);
    assertSameBytes(concat(found), concat(frames));
  }
});

Deno.test("a damaged stream gives the frames before the damage, and only protocol errors", () => {
  let refused = 0;
  for (let seed = 0; seed < 1_000; seed++) {
    const random = seededRandom(3, seed);
    const frames = Array.from({ length: 4 }, () => frameBytes(randomFrame(random)));
    frames[2][between(random, 0, Math.min(frames[2].length - 1, 12))] ^= between(random, 1, 255);
    const found: Uint8Array[] = [];
    try {
      reencode(concat(frames), random, found);
    } catch (error) {
      assert(error instanceof ProtocolError, `seed ${seed}: ${error}`);
      refused++;
    }
    assertSameBytes(concat(found.slice(0, 2)), concat(frames.slice(0, 2)));
  }
  assert(refused > 200);
});

Deno.test("a frame of fixed size is refused with a byte more or less", () => {
  const random = seededRandom(4);
  for (let round = 0; round < 500; round++) {
    const frame = randomFrame(random);
    if (["data", "named", "reach"].includes(frame.kind) || "name" in frame || "text" in frame) {
      continue;
    }
    const bytes = frameBytes(frame);
    assertThrows(() => parseFrame(bytes.subarray(0, -1)), ProtocolError, "too short");
    assertThrows(() => parseFrame(concat([bytes, noise(1)])), ProtocolError, "too long");
  }
});

Deno.test("only a marked nonce raises the revision", () => {
  assertEquals([noise(32), makeNonce(), makeNonce().fill(9, 31)].map(revisionFor), [1, 3, 3]);
});

Deno.test("a log gives the same bytes from any acknowledged place, and keeps only the rest", () => {
  for (let seed = 0; seed < 20; seed++) {
    const [random, log] = [seededRandom(5, seed), new SendLog()];
    const frames = Array.from({ length: 200 }, () => randomFrame(random));
    const ends = frames.map((frame) => (log.append(frame), log.end));
    const stream = concat(frames.map(frameBytes));
    for (let next = 0; next < frames.length; next += between(random, 1, 60)) {
      log.interrupt();
      log.rewind(ends[next]);
      assertEquals([log.holds(ends[next] - 1), log.holds(log.end + 1)], [false, false]);
      assertEquals([...log.unacknowledged()].length, frames.length - next - 1);
      for (let batch; (batch = log.unwritten()); log.wrote(batch.length)) {
        assertSameBytes(batch, stream.subarray(log.written, log.written + batch.length));
      }
      assertEquals(log.written, stream.length);
    }
    assertThrows(() => log.acknowledge(log.end + 1), ProtocolError);
  }
});

Deno.test("one-byte frames are packed, and come out in order", () => {
  const [arrivals, data] = [new StreamArrivals(), noise(INITIAL_CREDIT)];
  for (const byte of data) arrivals.add(Uint8Array.of(byte));
  const chunks = [];
  for (let chunk; (chunk = arrivals.take());) chunks.push(chunk);
  assertSameBytes(concat(chunks), data);
  assert(chunks.reduce((sum, { buffer }) => sum + buffer.byteLength, 0) < 2 * data.length);
});

/** Plays a sender that uses all its credit at once, and gives the credit that it ends with. */
function pump(window: ReceiveWindow, laps: number, credit = INITIAL_CREDIT) {
  for (let lap = 0; lap < laps; lap++) {
    window.arrived(credit, false);
    credit = window.taken(credit);
  }
  return credit;
}

Deno.test("a window grows for a quick reader, and shrinks for one that falls behind", () => {
  const window = new ReceiveWindow(60_000);
  assertEquals(pump(window, 20), 4 << 20);
  window.backlog = () => 8 << 20;
  assertEquals(pump(window, 20, 4 << 20), INITIAL_CREDIT);
  assertThrows(() => window.arrived(INITIAL_CREDIT + 1, false), ProtocolError);
  window.release();
});

Deno.test("all windows together keep to one budget, which a refund replenishes", () => {
  const windows = Array.from({ length: 100 }, () => new ReceiveWindow(60_000));
  const extras = windows.map((window) => pump(window, 20) - INITIAL_CREDIT);
  assert(extras.reduce((sum, extra) => sum + extra) <= 128 << 20);
  windows.forEach((window, at) => window.refunded(extras[at]));
  assertEquals(pump(windows[99], 20), 4 << 20);
  for (const window of windows) window.release();
});

Deno.test("ports are shown as ranges", () => {
  assertEquals(formatPorts([22, 80, 81, 8000, 8001, 8002, 9000]), "22,80-81,8000-8002,9000");
});
