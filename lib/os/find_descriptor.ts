// Deno does not say which descriptor a socket has, so it is found by its addresses.
import type { SocketAddress } from "../base/endpoint.ts";
import { C, WINDOWS } from "./platform.ts";
import { addressOf, formerPeerOf } from "./sockaddr.ts";
import { getOption } from "./socket.ts";
import { kindOfHandle } from "./windows/winsock.ts";

export interface SocketIdentity {
  readonly type: number;
  readonly local: SocketAddress;
  readonly remote?: SocketAddress;
}

/** Marks descriptors that a search can skip, which keeps it short among thousands of sockets. */
const claimed = new Uint8Array(1 << 20);
/** Descriptors are handed out lowest first, so a long unused run past any that was claimed is the end. */
const MAX_UNUSED_RUN = 4096;
const EBADF = 9;
/** On Windows a descriptor is a handle, and those are multiples of four. */
const STEP = WINDOWS ? 4 : 1;
let lastFound = 0;
let highestClaimed = 0;

function claim(fd: number): number {
  claimed[fd] = 1;
  highestClaimed = Math.max(highestClaimed, fd);
  return fd;
}

function same(found: SocketAddress | undefined, wanted: SocketAddress | undefined): boolean {
  return found?.port === wanted?.port && found?.host.split("%")[0] === wanted?.host.split("%")[0];
}

function socketTypeOf(fd: number): number {
  const kind = WINDOWS ? kindOfHandle(fd) : "maybe a socket";
  if (kind === "maybe a socket") return getOption(fd, C.SOL_SOCKET, C.SO_TYPE);
  return kind === "unused" ? -EBADF : 0;
}

function searchFrom(start: number, { type, local, remote }: SocketIdentity): number | undefined {
  let unused = 0;
  for (let fd = claimed.indexOf(0, start); fd >= 0; fd = claimed.indexOf(0, fd + 1)) {
    if (fd % STEP !== 0) continue;
    const foundType = socketTypeOf(fd);
    unused = foundType === -EBADF ? unused + 1 : 0;
    if (start > 0 ? unused > 8 : unused > MAX_UNUSED_RUN && fd > highestClaimed) break;
    if (foundType !== type || !same(addressOf(fd, "local"), local)) continue;
    // A broken connection cannot be told from its neighbours on macOS, and is left unfound.
    if (same(addressOf(fd, "remote") ?? formerPeerOf(fd), remote)) return fd;
  }
  return undefined;
}

/** Finds and claims a socket's descriptor. Its owner calls `releaseDescriptor` on closing it. */
export function findDescriptor(identity: SocketIdentity): number | undefined {
  const fd = (lastFound > 0 ? searchFrom(lastFound, identity) : undefined) ??
    searchFrom(0, identity);
  return fd === undefined ? undefined : claim(lastFound = fd);
}

interface DenoInternals {
  readonly internal?: symbol;
  readonly [key: symbol]: { core?: { internalFdSymbol?: symbol } } | undefined;
}

const internals = Deno as unknown as DenoInternals;
const FD = internals.internal && internals[internals.internal]?.core?.internalFdSymbol;

/** An accepted connection carries its descriptor, though not as public API. Claims it if so. */
export function carriedDescriptor(conn: Deno.Conn): number | undefined {
  const fd = !WINDOWS && FD && (conn as unknown as Record<symbol, unknown>)[FD];
  return typeof fd === "number" && fd >= 0 ? claim(fd) : undefined;
}

export function releaseDescriptor(fd: number): void {
  claimed[fd] = 0;
}
