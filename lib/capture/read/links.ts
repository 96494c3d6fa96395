// Finds the IP packet inside a frame, by the link types that tcpdump.org lists.
import { ETHERNET_HEADER, ETHERTYPE_IPV4, ETHERTYPE_IPV6, LINKTYPE_ETHERNET } from "../numbers.ts";

/** Where the IP header starts, or nothing if the frame holds something else. */
type Unwrap = (bytes: Uint8Array) => number | undefined;

const IP_ETHERTYPES = [ETHERTYPE_IPV4, ETHERTYPE_IPV6];
const VLAN_ETHERTYPES = [0x8100, 0x88a8, 0x9100];
/** AF_INET, then AF_INET6 as Linux, Windows, the BSDs and macOS number it. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

/** Big-endian. What lies past the end reads as zero. */
export const uint16 = (bytes: Uint8Array, at: number): number => bytes[at] << 8 | bytes[at + 1];
export const uint32 = (bytes: Uint8Array, at: number): number =>
  (uint16(bytes, at) << 16 | uint16(bytes, at + 2)) >>> 0;

const withEthertype = (typeAt: number, headerLength: number): Unwrap => (bytes) => {
  let [type, at] = [uint16(bytes, typeAt), headerLength];
  for (; VLAN_ETHERTYPES.includes(type); at += 4) type = uint16(bytes, at + 2);
  // A frame that ends this early may have been IP, and is counted as cut off.
  return IP_ETHERTYPES.includes(type) || at > bytes.length ? at : undefined;
};

/** The family is a small number in either byte order. */
const loopback: Unwrap = (bytes) => IP_FAMILIES.includes(bytes[0] | bytes[3]) ? 4 : undefined;
const raw: Unwrap = () => 0;

export const LINKS: ReadonlyMap<number, Unwrap> = new Map([
  [0, loopback],
  [LINKTYPE_ETHERNET, withEthertype(12, ETHERNET_HEADER)],
  [12, raw], // In older files, as is 14
  [14, raw],
  [101, raw],
  [108, loopback],
  [113, withEthertype(14, 16)], // Linux cooked v1
  [228, raw], // IPv4 only
  [229, raw], // IPv6 only
  [276, withEthertype(0, 20)], // Linux cooked v2
]);
