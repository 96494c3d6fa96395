// Captures for tests: built here byte by byte, taken by tcpdump, and read by Wireshark's tools.
import { assertEquals } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { readCapture } from "../../lib/capture/read/read_capture.ts";
import { bytesOf, type Data, jsonLines } from "./data.ts";
import type { Host } from "./namespaces.ts";
import type { Scope } from "./scope.ts";

export const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];

export interface Packet {
  /** In ms. */
  time: number;
  bytes: Uint8Array;
  /** The length on the wire, if it is more. */
  length?: number;
}

/** Numbers as [value, size in bytes]. */
function fields(little: boolean, ...values: [number, 1 | 2 | 4][]) {
  return Uint8Array.from(values.flatMap(([value, size]) => {
    const bytes = Array.from({ length: size }, (_, at) => value >>> at * 8 & 0xff);
    return little ? bytes : bytes.reverse();
  }));
}

export interface Wire {
  from: "client" | "server";
  data?: Data;
  time?: number;
  /** With none, it is a UDP datagram. */
  flags?: number;
  seq?: number;
  ack?: number;
  clientPort?: number;
}

/** A raw IPv4 packet between 127.0.0.2 and port 7 of 127.0.0.3. Its checksums are left at zero. */
export function packet(wire: Wire): Packet {
  const { from, flags, seq = 0, ack = 0, time = 0, clientPort = 40_000 } = wire;
  const data = bytesOf(wire.data ?? "");
  const ends = [[0x7f000002, clientPort], [0x7f000003, 7]];
  const [source, destination] = from === "client" ? ends : ends.reverse();
  const rest = flags === undefined
    ? fields(false, [8 + data.length, 2], [0, 2])
    : fields(false, [seq, 4], [ack, 4], [0x5000 | flags, 2], [0xffff, 2], [0, 4]);
  const start = fields(
    false,
    [0x4500, 2],
    [24 + rest.length + data.length, 2],
    [0, 4],
    [flags === undefined ? 0x4011 : 0x4006, 2],
    [0, 2],
    [source[0], 4],
    [destination[0], 4],
    [source[1], 2],
    [destination[1], 2],
  );
  return { time, bytes: concat([start, rest, data]) };
}

/** Who acts, what it sends, and when in ms. */
export type Turn = [from: Wire["from"], action: Data | typeof FIN | typeof RST, time?: number];

/** A handshake, then a segment for each turn. */
export function connection(turns: Turn[], clientPort = 40_000, firstSeq = 1000) {
  const next = { client: firstSeq, server: firstSeq + 77 };
  let now = 0;
  const send = (from: Wire["from"], flags: number, data: Data = "") => {
    const [seq, ack] = [next[from], next[from === "client" ? "server" : "client"]];
    next[from] += bytesOf(data).length + (flags & (SYN | FIN) ? 1 : 0);
    return packet({ from, flags, seq, ack, data, time: now, clientPort });
  };
  return [
    ...[send("client", SYN), send("server", SYN | ACK), send("client", ACK)],
    ...turns.map(([from, action, time = now]) => {
      now = time;
      return typeof action === "number" ? send(from, action | ACK) : send(from, ACK, action);
    }),
  ];
}

export function pcap(packets: Packet[], { linkType = 101, little = true, nano = false } = {}) {
  const words = (...values: number[]) =>
    fields(little, ...values.map((value): [number, 4] => [value, 4]));
  return concat([
    fields(little, [nano ? 0xa1b23c4d : 0xa1b2c3d4, 4], [2, 2], [4, 2]),
    words(0, 0, 262_144, linkType),
    ...packets.flatMap(({ time, bytes, length = bytes.length }) => [
      words(time / 1000, time % 1000 * (nano ? 1e6 : 1e3), bytes.length, length),
      bytes,
    ]),
  ]);
}

/** One section, with a block of no known type before the packets. Ticks are 1/1024 s. */
export function pcapng(packets: Packet[], { linkType = 101, little = true, blockType = 6 } = {}) {
  const block = (type: number, values: [number, 1 | 2 | 4][], data: Uint8Array = bytesOf("")) => {
    const body = concat([fields(little, ...values), data, new Uint8Array(-data.length & 3)]);
    const length = fields(little, [body.length + 12, 4]);
    return concat([fields(little, [type, 4]), length, body, length]);
  };
  return concat([
    block(0x0a0d0d0a, [[0x1a2b3c4d, 4], [1, 2], [0, 2], [-1, 4], [-1, 4]]),
    block(1, [[linkType, 2], [0, 2], [0, 4], [9, 2], [1, 2], [0x8a, 1], [0, 1], [0, 2], [0, 4]]),
    block(0x80000001, [[7, 4]]),
    ...packets.map(({ time, bytes, length = bytes.length }) =>
      blockType === 3 ? block(3, [[length, 4]], bytes) : block(
        blockType,
        [[0, 4], [0, 4], [Math.round(time * 1.024), 4], [bytes.length, 4], [length, 4]],
        bytes,
      )
    ),
  ]);
}

/** The packets of a little-endian pcap file with microsecond times. */
export function packetsOf(file: Uint8Array) {
  const view = new DataView(file.buffer, file.byteOffset);
  const packets: Packet[] = [];
  for (let at = 24; at + 16 <= file.length;) {
    const [seconds, micros, size] = [0, 4, 8].map((field) => view.getUint32(at + field, true));
    packets.push({
      time: seconds * 1e3 + micros / 1e3,
      bytes: file.slice(at + 16, at += 16 + size),
    });
  }
  return packets;
}

/** Runs the reader in this process, on reads of `readSize` bytes, and keeps all the payload. */
export async function parse(file: Uint8Array, readSize = () => Infinity) {
  let at = 0;
  const read = (buffer: Uint8Array) => {
    const part = file.subarray(at, at + Math.min(buffer.length, readSize()));
    buffer.set(part);
    at += part.length;
    return Promise.resolve(part.length || null);
  };
  const steps = [];
  const capture = await readCapture({ read }, ({ number }, step) => {
    steps.push({ ...step, number, bytes: step.bytes.slice() });
  });
  const stepsOf = (number: number) => steps.filter((step) => step.number === number);
  const sent = (number: number, from: Wire["from"]): Uint8Array =>
    concat(stepsOf(number).filter((step) => step.from === from).map(({ bytes }) => bytes));
  return { ...capture, stepsOf, sent };
}

/** What `netrex replay FILE --json` lists. */
export async function listed(t: Scope, path: string) {
  const { code, stdout } = await t.run(["replay", path, "--json"]);
  assertEquals(code, 0);
  return jsonLines(stdout);
}

/** The output of a program that must succeed. */
export async function tool(t: Scope, ...argv: (string | number)[]) {
  const { code, stdout, stderr } = await t.spawn(argv, { stdin: "null" }).exit();
  assertEquals(code, 0, stderr);
  return stdout;
}

/** The bytes of each side, as tshark's "follow stream" gives them. */
export async function followed(t: Scope, path: string, stream = 0, protocol = "tcp") {
  const text = await tool(t, "tshark", "-nqr", path, "-z", `follow,${protocol},raw,${stream}`);
  const side = (pattern: RegExp) =>
    Uint8Array.fromHex((text.match(pattern) ?? []).join("").replaceAll("\t", ""));
  return { client: side(/^[\da-f]+$/gm), server: side(/^\t[\da-f]+$/gm) };
}

/** The named fields of each packet that passes a filter, with checksums verified. */
export async function dissected(
  t: Scope,
  path: string,
  filter: string,
  names: string,
  ...more: string[]
) {
  const text = await tool(
    t,
    ...["tshark", "-nr", path, "-Y", filter, "-T", "fields", ...more],
    ...["ip", "tcp", "udp"].flatMap((layer) => ["-o", `${layer}.check_checksum:TRUE`]),
    ...names.split(" ").flatMap((name) => ["-e", name]),
  );
  return text.split("\n").filter(Boolean).map((line) => line.replaceAll("\t", " ").trim());
}

/** Fails if tshark objects to a header. Payload on a chance port is kept from its dissectors. */
export async function assertWellFormed(t: Scope, path: string) {
  const filter = '_ws.malformed || _ws.expert.severity == "Error" || tcp.analysis.flags || ' +
    "ip.checksum.status != 1 || tcp.checksum.status != 1 || udp.checksum.status != 1";
  const asData = ["tcp", "udp"].flatMap((layer) => ["-d", `${layer}.port==1-65535,data`]);
  assertEquals(await dissected(t, path, filter, "frame.number _ws.expert.message", ...asData), []);
}

/** Starts tcpdump inside a namespace. The result stops it, and gives the file's path. */
export async function tcpdump(t: Scope, host: Host, name: string, options: string) {
  const path = t.path(name);
  const dump = t.spawn(`tcpdump -nU --immediate-mode -B 32768 -Z root -w ${path} ${options}`, {
    host,
  });
  await dump.says(/listening on/);
  return async (isComplete: (path: string) => Promise<void>) => {
    await isComplete(path);
    dump.kill("SIGINT");
    await dump.exit();
    return path;
  };
}
