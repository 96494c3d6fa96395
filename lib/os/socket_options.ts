import { failedTo } from "../base/errors.ts";
import { type Family, familyOf, parseIp } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import { interfaceIndex, type NetworkInterface } from "./interfaces.ts";
import { C, LINUX, MACOS, WINDOWS } from "./platform.ts";
import { encodeSockaddr } from "./sockaddr.ts";
import { getOption, setOption } from "./socket.ts";

/** Options for TCP and UDP alike. Each is left to the system when absent. */
export interface SocketTuning {
  readonly sendBuffer?: number;
  readonly receiveBuffer?: number;
  readonly ttl?: number;
  readonly tos?: number;
  readonly device?: NetworkInterface;
}

export function isTuned(tuning: SocketTuning): boolean {
  const { sendBuffer, receiveBuffer, ttl, tos, device } = tuning;
  return (sendBuffer ?? receiveBuffer ?? ttl ?? tos ?? device) !== undefined;
}

export function tuneSocket(fd: number, family: Family, tuning: SocketTuning): void {
  const set = (
    what: string,
    level: number,
    name: number,
    value?: number | Uint8Array<ArrayBuffer>,
  ) => {
    try {
      if (value !== undefined) setOption(fd, level, name, value);
    } catch (error) {
      throw failedTo(`set the ${what}`, error);
    }
  };
  const { device } = tuning;
  set("send buffer", C.SOL_SOCKET, C.SO_SNDBUF, tuning.sendBuffer);
  set("receive buffer", C.SOL_SOCKET, C.SO_RCVBUF, tuning.receiveBuffer);
  // On Linux an IPv6 socket takes the IPv4 options too, for its IPv4 peers.
  if (family === 4 || LINUX) {
    // Zero is for multicast alone.
    set("TTL", C.IPPROTO_IP, C.IP_TTL, tuning.ttl || undefined);
    set("TOS", C.IPPROTO_IP, C.IP_TOS, tuning.tos);
  }
  if (family === 6) {
    set("hop limit", C.IPPROTO_IPV6, C.IPV6_UNICAST_HOPS, tuning.ttl);
    set("traffic class", C.IPPROTO_IPV6, C.IPV6_TCLASS, tuning.tos);
  }
  if (!device) return;
  if (LINUX) set("interface", C.SOL_SOCKET, C.SO_BINDTODEVICE, encode(device.name));
  else if (family === 6) {
    set("interface", C.IPPROTO_IPV6, WINDOWS ? C.IPV6_UNICAST_IF : C.IPV6_BOUND_IF, device.index);
  } else if (WINDOWS) set("interface", C.IPPROTO_IP, C.IP_UNICAST_IF, bigEndian(device.index));
  else set("interface", C.IPPROTO_IP, C.IP_BOUND_IF, device.index);
}

const KEEPALIVE_PROBES = 3;

/** Probes after `idle` ms of silence, and gives a vanished peer about as long again. */
export function setKeepalive(fd: number, idle: number): void {
  const seconds = Math.ceil(idle / 1000);
  setOption(fd, C.IPPROTO_TCP, C.TCP_KEEPIDLE, seconds);
  setOption(fd, C.IPPROTO_TCP, C.TCP_KEEPINTVL, Math.ceil(seconds / KEEPALIVE_PROBES));
  setOption(fd, C.IPPROTO_TCP, C.TCP_KEEPCNT, KEEPALIVE_PROBES);
  setOption(fd, C.SOL_SOCKET, C.SO_KEEPALIVE, 1);
}

const TCP_CONGESTION = 13;
/** How every version's name begins, as a little-endian number. */
const BBR = 0x72_62_62;

/**
 * For a Linux socket that sends bulk data to its own host. BBR sets a timer for each burst, which
 * spares no link there and takes half the CPU time. Reno does not, and every user may choose it.
 */
export function stopPacing(fd: number): void {
  if ((getOption(fd, C.IPPROTO_TCP, TCP_CONGESTION) & 0xff_ff_ff) !== BBR) return;
  try {
    setOption(fd, C.IPPROTO_TCP, TCP_CONGESTION, encode("reno"));
  } catch { /* A route may lock the choice, which is only a matter of speed. */ }
}

export interface MulticastSettings {
  readonly group: string;
  /** Whether to receive the group's traffic as well as send to it. */
  readonly join: boolean;
  /** With any, hear only these senders. */
  readonly sources: readonly string[];
  readonly loop: boolean;
  readonly ttl?: number;
  readonly device?: NetworkInterface;
}

/** Otherwise Linux delivers every group that any socket on the host has joined. */
export function hearOnlyOwnGroups(fd: number, family: Family): void {
  if (!LINUX) return;
  try {
    setOption(fd, C.IPPROTO_IP, C.IP_MULTICAST_ALL, 0);
    if (family === 6) setOption(fd, C.IPPROTO_IPV6, C.IPV6_MULTICAST_ALL, 0);
  } catch { /* QEMU lacks both options, and Linux before 4.20 the second. UDP works without. */ }
}

/** The system leaves the group when the socket closes. */
export function setUpMulticast(fd: number, settings: MulticastSettings): void {
  const { group, device, loop, ttl } = settings;
  const ipv4 = familyOf(group) === 4;
  const level = ipv4 ? C.IPPROTO_IP : C.IPPROTO_IPV6;
  const index = device?.index ?? interfaceIndex(group.split("%")[1] ?? "0");
  setOption(fd, level, ipv4 ? C.IP_MULTICAST_LOOP : C.IPV6_MULTICAST_LOOP, Number(loop));
  if (ttl !== undefined) {
    setOption(fd, level, ipv4 ? C.IP_MULTICAST_TTL : C.IPV6_MULTICAST_HOPS, ttl);
  }
  if (index) {
    if (ipv4) setOption(fd, level, C.IP_MULTICAST_IF, interfaceRequest(index, device?.address));
    else setOption(fd, level, C.IPV6_MULTICAST_IF, index);
  }
  if (!settings.join) return;
  try {
    const sources = settings.sources.length > 0 ? settings.sources : [undefined];
    for (const source of sources) setOption(fd, level, ...joining(group, source, index, device));
  } catch (error) {
    throw failedTo(index ? "join the group" : "join the group without --iface", error);
  }
}

/** The option and the value that join a group. */
function joining(
  group: string,
  source: string | undefined,
  index: number,
  device?: NetworkInterface,
): [number, Uint8Array<ArrayBuffer>] {
  const hosts = source ? [group, source] : [group];
  if (!WINDOWS || (source && familyOf(group) === 6)) {
    return [source ? C.MCAST_JOIN_SOURCE_GROUP : C.MCAST_JOIN_GROUP, groupRequest(index, hosts)];
  }
  // `ip_mreq`, `ip_mreq_source` and `ipv6_mreq`, which Wine knows too: addresses, then an interface.
  const addresses = hosts.flatMap((host) => [...parseIp(host)!]);
  if (familyOf(group) === 6) {
    return [C.IPV6_ADD_MEMBERSHIP, Uint8Array.of(...addresses, ...bigEndian(index).reverse())];
  }
  const request = Uint8Array.of(...addresses, ...interfaceRequest(index, device?.address));
  return [source ? C.IP_ADD_SOURCE_MEMBERSHIP : C.IP_ADD_MEMBERSHIP, request];
}

function bigEndian(word: number): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(word >> 24, word >> 16, word >> 8, word);
}

/** `struct ip_mreqn`. Windows takes an address, or an index in the form of one. */
function interfaceRequest(index: number, address?: string): Uint8Array<ArrayBuffer> {
  if (WINDOWS) return address ? Uint8Array.from(parseIp(address)!) : bigEndian(index);
  const request = new Uint8Array(12);
  request.set(parseIp(address ?? "0.0.0.0")!, 4);
  new DataView(request.buffer).setInt32(8, index, true);
  return request;
}

/** `struct group_req` or `group_source_req`: an interface, then each as a `sockaddr_storage`. */
function groupRequest(index: number, hosts: string[]): Uint8Array<ArrayBuffer> {
  const [start, storage] = [MACOS ? 4 : 8, 128];
  const request = new Uint8Array(start + hosts.length * storage);
  new DataView(request.buffer).setUint32(0, index, true);
  hosts.forEach((host, at) => request.set(encodeSockaddr({ host }), start + at * storage));
  return request;
}
