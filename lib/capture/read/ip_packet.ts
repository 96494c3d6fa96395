import { uint16, uint32 } from "./links.ts";

export interface IpPacket {
  /** An address as a string of its 16-bit words, which makes a cheap key. */
  readonly from: string;
  readonly to: string;
  readonly protocol: number;
  /** What was captured of the payload. */
  readonly bytes: Uint8Array;
  /** How long the payload was on the wire. */
  readonly length: number;
  readonly fragment?: { readonly id: number; readonly offset: number; readonly isLast: boolean };
}

const [HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, DESTINATION] = [0, 43, 44, 51, 60];

function addressAt(bytes: Uint8Array, at: number, size: number): string {
  const head = String.fromCharCode(uint16(bytes, at), uint16(bytes, at + 2));
  return size > 4 ? head + addressAt(bytes, at + 4, size - 4) : head;
}

export function bytesOfAddress(address: string): Uint8Array {
  return new Uint8Array(address.length * 2)
    .map((_, at) => address.charCodeAt(at >> 1) >> (at % 2 ? 0 : 8));
}

/**
 * Nothing if the header is cut off or makes no sense. A length field of zero comes from
 * segmentation offload, and then `wireLength` counts.
 */
export function parseIpPacket(bytes: Uint8Array, wireLength: number): IpPacket | undefined {
  const version = bytes[0] >> 4;
  return version === 4
    ? parseIpv4(bytes, uint16(bytes, 2) || wireLength)
    : version === 6
    ? parseIpv6(bytes, uint16(bytes, 4) ? 40 + uint16(bytes, 4) : wireLength)
    : undefined;
}

function parseIpv4(bytes: Uint8Array, end: number): IpPacket | undefined {
  const at = (bytes[0] & 0xf) * 4;
  if (at < 20 || at > Math.min(bytes.length, end)) return undefined;
  const [offset, isLast] = [(uint16(bytes, 6) & 0x1fff) * 8, !(bytes[6] & 0x20)];
  return {
    from: addressAt(bytes, 12, 4),
    to: addressAt(bytes, 16, 4),
    protocol: bytes[9],
    bytes: bytes.subarray(at, end),
    length: end - at,
    fragment: offset > 0 || !isLast ? { id: uint16(bytes, 4), offset, isLast } : undefined,
  };
}

function parseIpv6(bytes: Uint8Array, end: number): IpPacket | undefined {
  let [protocol, at] = [bytes[6], 40];
  let fragment: IpPacket["fragment"];
  while (!fragment && at < bytes.length) {
    let size = 8;
    if (protocol === FRAGMENT) {
      const field = uint16(bytes, at + 2);
      fragment = { id: uint32(bytes, at + 4), offset: field & 0xfff8, isLast: !(field & 1) };
    } else if (protocol === AUTHENTICATION) size += (uint16(bytes, at) & 0xff) * 4;
    else if (protocol === HOP_BY_HOP || protocol === ROUTING || protocol === DESTINATION) {
      size += (uint16(bytes, at) & 0xff) * 8;
    } else break;
    protocol = bytes[at];
    at += size;
  }
  if (at > Math.min(bytes.length, end)) return undefined;
  return {
    from: addressAt(bytes, 8, 16),
    to: addressAt(bytes, 24, 16),
    protocol,
    bytes: bytes.subarray(at, end),
    length: end - at,
    fragment,
  };
}
