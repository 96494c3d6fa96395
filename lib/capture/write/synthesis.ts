// Makes up the headers around payload that netrex saw on a socket.
import { concat } from "../../base/bytes.ts";
import {
  ACK,
  ETHERNET_HEADER,
  ETHERTYPE_IPV4,
  ETHERTYPE_IPV6,
  FIN,
  type Leg,
  PSH,
  RST,
  SYN,
  TCP,
  UDP,
} from "../numbers.ts";
import type { PcapngWriter } from "./pcapng_writer.ts";

export interface Station {
  /** 4 or 16 bytes. */
  readonly ip: Uint8Array;
  readonly port: number;
}

const NOTHING = new Uint8Array();
const HOP_LIMIT = 64;
const DONT_FRAGMENT = 0x4000;
const IPV4_IN_IPV6 = Uint8Array.fromHex("00000000000000000000ffff");
/** The most that fits in an IPv4 packet. */
const MAX_SEGMENT = 65_495;
/** The largest segment size and window scale, so that no analyser finds the window full. */
const SYN_OPTIONS = Uint8Array.of(2, 4, MAX_SEGMENT >> 8, MAX_SEGMENT & 0xff, 1, 3, 3, 14);
const ACKNOWLEDGE_EVERY = 32 << 10;

/** The sum of the 16-bit words of a range, of which the last may be half. */
function sumOf(view: DataView, start: number, length: number): number {
  const end = start + length;
  let [words, high, at] = [0, 0, start];
  // The Internet checksum is the same in either byte order. 65,535 bytes cannot overflow the sum of
  // the high halves, or that of the low ones, which is what is left of the whole words' sum.
  for (; at + 16 <= end; at += 16) {
    const a = view.getInt32(at, true), b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true), d = view.getInt32(at + 12, true);
    words = words + a + b + c + d | 0;
    high = high + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16) | 0;
  }
  let sum = (words - (high << 16) >>> 0) + high;
  for (let shift = 0; at < end; shift ^= 8) sum += view.getUint8(at++) << shift;
  return sum;
}

/** Little-endian, as `sumOf` is. Zero is written in its other form, which UDP requires. */
const checksumOf = (sum: number): number => 0xffff - sum % 0xffff;
const swapped = (word: number): number => (word & 0xff) << 8 | word >> 8;

/** One direction between two stations. */
export class Lane {
  readonly #addresses: Uint8Array;
  readonly #isIpv6: boolean;

  constructor(
    readonly writer: PcapngWriter,
    readonly leg: Leg,
    readonly from: Station,
    readonly to: Station,
  ) {
    this.#isIpv6 = from.ip.length === 16 || to.ip.length === 16;
    const widened = ({ ip }: Station) =>
      this.#isIpv6 && ip.length === 4 ? [IPV4_IN_IPV6, ip] : [ip];
    this.#addresses = concat([...widened(from), ...widened(to)]);
  }

  get maxDatagram(): number {
    return this.#isIpv6 ? 65_527 : 65_507;
  }

  datagram(payload: Uint8Array, comment?: string): void {
    const length = 8 + payload.length;
    const at = this.#begin(UDP, length, comment);
    this.writer.view.setUint16(at + 4, length);
    this.writer.bytes.set(payload, at + 8);
    this.#seal(UDP, at, length, at + 6);
  }

  segment(flags: number, seq: number, ack: number, payload: Uint8Array, comment?: string): void {
    const { view, bytes } = this.writer;
    const headerLength = flags & SYN ? 20 + SYN_OPTIONS.length : 20;
    const length = headerLength + payload.length;
    const at = this.#begin(TCP, length, comment);
    view.setUint32(at + 4, seq);
    view.setUint32(at + 8, flags & ACK ? ack : 0);
    view.setUint16(at + 12, headerLength << 10 | flags);
    view.setUint16(at + 14, flags & RST ? 0 : 0xffff);
    view.setUint16(at + 18, 0);
    if (flags & SYN) bytes.set(SYN_OPTIONS, at + 20);
    bytes.set(payload, at + headerLength);
    this.#seal(TCP, at, length, at + 16);
  }

  /** Writes the Ethernet and IP headers, and the ports. The result is where the ports are. */
  #begin(protocol: number, length: number, comment: string | undefined): number {
    const { view, bytes } = this.writer;
    const headerLength = this.#isIpv6 ? 40 : 20;
    const frameAt = this.writer.add(this.leg, ETHERNET_HEADER + headerLength + length, comment);
    const at = frameAt + ETHERNET_HEADER;
    // Hardware addresses are zero, as on Linux's loopback.
    bytes.fill(0, frameAt, at);
    view.setUint16(at - 2, this.#isIpv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IPV4);
    bytes.set(this.#addresses, at + headerLength - this.#addresses.length);
    if (this.#isIpv6) {
      view.setUint32(at, 6 << 28);
      view.setUint32(at + 4, length << 16 | protocol << 8 | HOP_LIMIT);
    } else {
      view.setUint32(at, 0x45 << 24 | headerLength + length);
      view.setUint32(at + 4, DONT_FRAGMENT);
      view.setUint32(at + 8, HOP_LIMIT << 24 | protocol << 16);
      view.setUint16(at + 10, checksumOf(sumOf(view, at, headerLength)) % 0xffff, true);
    }
    view.setUint32(at + headerLength, this.from.port << 16 | this.to.port);
    return at + headerLength;
  }

  #seal(protocol: number, at: number, length: number, checksumAt: number): void {
    const { view } = this.writer;
    const before = this.#addresses.length;
    view.setUint16(checksumAt, 0);
    // Both IP headers end with the addresses, which the checksum covers too.
    const sum = sumOf(view, at - before, before + length) + swapped(protocol) + swapped(length);
    const checksum = checksumOf(sum);
    view.setUint16(checksumAt, protocol === UDP ? checksum : checksum % 0xffff, true);
  }
}

/** One end of a made-up TCP connection. */
export class TcpEnd {
  #other!: TcpEnd;
  #seq = Math.floor(Math.random() * 2 ** 32);
  #unacknowledged = 0;
  #state: "open" | "finished" | "reset" = "open";

  private constructor(readonly lane: Lane) {}

  /** Writes a handshake. `up` runs from the client to the server. */
  static connect(up: Lane, comment?: string): [client: TcpEnd, server: TcpEnd] {
    const client = new TcpEnd(up);
    const server = new TcpEnd(new Lane(up.writer, up.leg, up.to, up.from));
    [client.#other, server.#other] = [server, client];
    client.#emit(SYN, NOTHING, comment);
    server.#emit(SYN | ACK);
    client.#emit(ACK);
    return [client, server];
  }

  send(bytes: Uint8Array): void {
    if (this.#state !== "open") return;
    for (let at = 0; at < bytes.length; at += MAX_SEGMENT) {
      const isLast = at + MAX_SEGMENT >= bytes.length;
      this.#emit(isLast ? PSH | ACK : ACK, bytes.subarray(at, at + MAX_SEGMENT));
      if (this.#unacknowledged >= ACKNOWLEDGE_EVERY) this.#other.#emit(ACK);
    }
  }

  finish(): void {
    if (this.#state !== "open") return;
    this.#state = "finished";
    this.#emit(FIN | ACK);
    this.#other.#emit(ACK);
  }

  reset(): void {
    if (this.#state === "reset") return;
    this.#state = this.#other.#state = "reset";
    this.#emit(RST | ACK);
  }

  #emit(flags: number, payload: Uint8Array = NOTHING, comment?: string): void {
    this.lane.segment(flags, this.#seq, this.#other.#seq, payload, comment);
    this.#seq = (this.#seq + payload.length + (flags & (SYN | FIN) ? 1 : 0)) >>> 0;
    this.#unacknowledged += payload.length;
    this.#other.#unacknowledged = 0;
  }
}
