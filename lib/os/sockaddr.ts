// `struct sockaddr_in` and `sockaddr_in6`. macOS spends the first byte on a length.
import type { SocketAddress } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";
import { type Family, familyOf, formatIp, parseIp } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import { interfaceIndex, interfaceName } from "./interfaces.ts";
import { libc } from "./libc.ts";
import { C, LINUX, MACOS } from "./platform.ts";

export const SOCKADDR_BYTES = 28;

export function addressFamily(family: Family): number {
  return family === 4 ? C.AF_INET : C.AF_INET6;
}

/** `host` must be an IP literal. */
export function encodeSockaddr({ host, port = 0 }: SocketAddress): Uint8Array<ArrayBuffer> {
  const family = familyOf(host);
  const bytes = new Uint8Array(family === 4 ? 16 : SOCKADDR_BYTES);
  const view = new DataView(bytes.buffer);
  bytes.set(MACOS ? [bytes.length, addressFamily(family)] : [addressFamily(family)]);
  view.setUint16(2, port);
  bytes.set(parseIp(host)!, family === 4 ? 4 : 8);
  const scope = host.split("%")[1];
  if (scope) {
    const index = interfaceIndex(scope);
    if (index === 0) throw new Failure(`unknown interface '${scope}'`);
    view.setUint32(24, index, true);
  }
  return bytes;
}

/** Most sockets have the address that the last had, and can share its text. */
let lastIpv4 = { number: 0, host: "0.0.0.0" };

function ipv4HostOf(bytes: Uint8Array): string {
  const number = bytes[4] << 24 | bytes[5] << 16 | bytes[6] << 8 | bytes[7];
  if (number !== lastIpv4.number) lastIpv4 = { number, host: formatIp(bytes.subarray(4, 8)) };
  return lastIpv4.host;
}

export function decodeSockaddr(bytes: Uint8Array): SocketAddress | undefined {
  const family = bytes[MACOS ? 1 : 0];
  const port = bytes[2] << 8 | bytes[3];
  if (family === C.AF_INET) return { host: ipv4HostOf(bytes), port };
  if (family !== C.AF_INET6) return undefined;
  const scope = new DataView(bytes.buffer, bytes.byteOffset).getUint32(24, true);
  const host = formatIp(bytes.subarray(8, 24));
  return { host: scope ? `${host}%${interfaceName(scope)}` : host, port };
}

/** `struct sockaddr_un`, cut to the path, because an abstract name has no terminator. */
export function encodeUnixSockaddr(path: string): Uint8Array<ArrayBuffer> {
  const bytes = encode(`\0\0${path}`);
  bytes.set(LINUX ? [C.AF_UNIX] : [bytes.length, C.AF_UNIX]);
  return bytes;
}

const scratch = new Uint8Array(SOCKADDR_BYTES);
const scratchLength = new Uint32Array(1);

/** Nothing if the descriptor is not an IP socket, or has no such end. */
export function addressOf(fd: number, end: "local" | "remote"): SocketAddress | undefined {
  scratchLength[0] = scratch.length;
  const call = end === "local" ? libc.getsockname : libc.getpeername;
  return call(fd, scratch, scratchLength) < 0 ? undefined : decodeSockaddr(scratch);
}

/** The peer of a connection that has ended, which only Linux remembers. */
export function formerPeerOf(fd: number): SocketAddress | undefined {
  // The option refuses a buffer longer than the address.
  const found = LINUX &&
    [SOCKADDR_BYTES, 16].some((length) =>
      libc.getsockopt(fd, C.SOL_SOCKET, C.SO_PEERNAME, scratch, scratchLength.fill(length)) === 0
    );
  return found ? decodeSockaddr(scratch) : undefined;
}
