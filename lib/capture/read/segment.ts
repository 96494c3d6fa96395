import { formatSocketAddress } from "../../base/endpoint.ts";
import { formatIp } from "../../base/ip.ts";
import { bytesOfAddress, type IpPacket } from "./ip_packet.ts";
import { uint16, uint32 } from "./links.ts";
import { TCP } from "../numbers.ts";

/** A TCP segment, or a UDP datagram, which has no flags or numbers. */
export interface Segment {
  /** An address with its port as one more word. */
  readonly from: string;
  readonly to: string;
  readonly time: number;
  readonly flags: number;
  readonly seq: number;
  readonly ack: number;
  /** What was captured of the payload. Borrowed. */
  readonly bytes: Uint8Array;
  /** How long the payload was on the wire. */
  readonly length: number;
}

/** Nothing if the header is cut off or makes no sense. */
export function parseSegment(packet: IpPacket, time: number): Segment | undefined {
  const { bytes } = packet;
  const isTcp = packet.protocol === TCP;
  // Of a TCP header, nothing is needed after the flags.
  if (bytes.length < (isTcp ? 14 : 8)) return undefined;
  const at = isTcp ? (bytes[12] >> 4) * 4 : 8;
  const end = isTcp ? packet.length : uint16(bytes, 4) || packet.length;
  if (end < at || (isTcp && at < 20)) return undefined;
  return {
    from: packet.from + String.fromCharCode(uint16(bytes, 0)),
    to: packet.to + String.fromCharCode(uint16(bytes, 2)),
    time,
    flags: isTcp ? bytes[13] : 0,
    seq: isTcp ? uint32(bytes, 4) : 0,
    ack: isTcp ? uint32(bytes, 8) : 0,
    bytes: bytes.subarray(at, end),
    length: end - at,
  };
}

export const portOf = (end: string): number => end.charCodeAt(end.length - 1);

export function formatEnd(end: string): string {
  const host = formatIp(bytesOfAddress(end.slice(0, -1)));
  return formatSocketAddress({ host, port: portOf(end) });
}
