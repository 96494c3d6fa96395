// What Deno cannot do to a socket, given its descriptor.
import type { SocketAddress } from "../base/endpoint.ts";
import { type Family, familyOf } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import { libc, orThrow } from "./libc.ts";
import { C, ERRNO_NAMES, LINUX, WINDOWS } from "./platform.ts";
import { addressFamily, encodeSockaddr, encodeUnixSockaddr } from "./sockaddr.ts";
import { replaceSocket } from "./windows/winsock.ts";

const word = new Int32Array(1);
const wordLength = new Uint32Array(1);

export function setOption(
  fd: number,
  level: number,
  name: number,
  value: number | Uint8Array<ArrayBuffer>,
): void {
  const bytes = typeof value === "number" ? word.fill(value) : value;
  orThrow(libc.setsockopt(fd, level, name, bytes, bytes.byteLength));
}

/** The first four bytes of an option, or -errno. */
export function getOption(fd: number, level: number, name: number): number {
  const result = libc.getsockopt(fd, level, name, word.fill(0), wordLength.fill(4));
  return result < 0 ? result : word[0];
}

/** Linux only. `prepare` gets the new socket, which is closed again if that throws. */
export function openSocket(family: Family, type: number, prepare: (fd: number) => void): number {
  const fd = orThrow(libc.socket(addressFamily(family), type | C.O_NONBLOCK | C.O_CLOEXEC, 0));
  try {
    prepare(fd);
    return fd;
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

export function bindSocket(fd: number, address: SocketAddress, ipv6Only = false): void {
  if (familyOf(address.host) === 6) setOption(fd, C.IPPROTO_IPV6, C.IPV6_V6ONLY, Number(ipv6Only));
  const name = encodeSockaddr(address);
  orThrow(libc.bind(fd, name, name.length));
}

/** Whether a socket on `::` takes IPv4 too unless told otherwise, which Deno never tells it. */
export function isDualStackByDefault(): boolean {
  if (WINDOWS) return false;
  const fd = libc.socket(C.AF_INET6, C.SOCK_DGRAM, 0);
  if (fd < 0) return false;
  const ipv6Only = getOption(fd, C.IPPROTO_IPV6, C.IPV6_V6ONLY);
  libc.close(fd);
  return ipv6Only === 0;
}

/** A TCP connection may still be in progress afterwards. */
export function connectSocket(fd: number, address: SocketAddress): void {
  const name = encodeSockaddr(address);
  const result = libc.connect(fd, name, name.length);
  if (result !== -C.EINPROGRESS) orThrow(result);
}

/** Bytes of a TCP socket that are not yet acknowledged, or -1 if the connection broke first. */
export function unacknowledgedBytes(fd: number, finSent: boolean): number {
  // Windows does not tell.
  if (WINDOWS) return 0;
  if (!LINUX) return Math.max(getOption(fd, C.SOL_SOCKET, C.SO_NWRITE), -1);
  const dead = (getOption(fd, C.IPPROTO_TCP, C.TCP_INFO) & 0xff) === C.TCP_CLOSE;
  if (libc.ioctl(fd, BigInt(C.SIOCOUTQ), word) < 0) return -1;
  // The kernel counts a FIN as one byte.
  const queued = Math.max(word[0] - Number(finSent), 0);
  return dead && queued > 0 ? -1 : queued;
}

const linger = (on: number) => WINDOWS ? Uint16Array.of(on, 0) : Int32Array.of(on, 0);
const [ARMED, DISARMED] = [linger(1), linger(0)];

/**
 * From now on, closing the socket sends a TCP reset, also when the kernel does it for a process that
 * was killed. Clients inherit this from a listening socket. A broken connection may refuse it.
 */
export function armReset(fd: number): void {
  libc.setsockopt(fd, C.SOL_SOCKET, C.SO_LINGER, ARMED, ARMED.byteLength);
}

/** Closing the socket is orderly again. */
export function disarmReset(fd: number): void {
  libc.setsockopt(fd, C.SOL_SOCKET, C.SO_LINGER, DISARMED, DISARMED.byteLength);
}

/** For a socket that is about to be closed, since it takes any pending error. Not on Windows. */
export function closingLosesData(fd: number): boolean {
  return libc.recv(fd, word, 1n, C.MSG_PEEK | C.MSG_DONTWAIT) > 0;
}

let nullDevice: number | undefined;

/**
 * Sends a TCP reset. Deno always sends a FIN before it closes, so the socket is closed without
 * Deno, by putting the null device in its place. The owner still closes the descriptor, unless the
 * result is false: nothing could be put there, and its number may now be another's.
 */
export function resetSocket(fd: number): boolean {
  armReset(fd);
  if (WINDOWS) return replaceSocket(fd);
  if (nullDevice === undefined || nullDevice < 0) {
    nullDevice = libc.open(encode("/dev/null\0"), C.O_CLOEXEC);
  }
  libc.dup2(nullDevice, fd);
  return true;
}

/** Whether no process holds the socket file. Asking as a datagram client disturbs no listener. */
export function isStaleSocketFile(path: string): boolean {
  const name = encodeUnixSockaddr(path);
  const fd = orThrow(libc.socket(C.AF_UNIX, C.SOCK_DGRAM, 0));
  const result = libc.connect(fd, name, name.length);
  libc.close(fd);
  return ERRNO_NAMES[-result] === "ECONNREFUSED";
}
