// Dials and listens with libc: for speed, and for options that must be set before connecting.
import type { SocketAddress } from "../../base/endpoint.ts";
import { familyOf, isWildcard } from "../../base/ip.ts";
import { onAbort, roughlyAfter } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { Descriptor } from "../../os/descriptor.ts";
import { libc, orThrow } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";
import { READABLE, readyCount, whenReady } from "../../os/poller.ts";
import { addressOf, decodeSockaddr, encodeSockaddr, SOCKADDR_BYTES } from "../../os/sockaddr.ts";
import { armReset, bindSocket, getOption, openSocket, setOption } from "../../os/socket.ts";
import { isTuned, setKeepalive, tuneSocket } from "../../os/socket_options.ts";
import type { Path } from "../address/resolve.ts";
import { BACKLOG, type ListeningSocket } from "../listen/acceptor.ts";
import type { Binding } from "../listen/bind.ts";
import { AcceleratedWire } from "./tcp_endpoint.ts";
import { DEFAULT_KEEPALIVE_MS, SETTLED_AFTER_MS, type TcpSettings } from "../tcp/settings.ts";

const name = new Uint8Array(SOCKADDR_BYTES);
const nameLength = new Uint32Array(1);

function openTcp(host: string, settings: TcpSettings, finish: (fd: number) => void): number {
  return openSocket(familyOf(host), C.SOCK_STREAM, (fd) => {
    if (!settings.nagle) setOption(fd, C.IPPROTO_TCP, C.TCP_NODELAY, 1);
    if (isTuned(settings.tuning)) tuneSocket(fd, familyOf(host), settings.tuning);
    finish(fd);
  });
}

/** Kept, since a forwarder dials one address again and again. A scoped one is encoded anew each time. */
let lastDialled: { remote: SocketAddress; name: Uint8Array<ArrayBuffer> } | undefined;

function dialled(remote: SocketAddress): NonNullable<typeof lastDialled> {
  const { host, port } = remote;
  if (
    lastDialled?.remote.host === host && lastDialled.remote.port === port && !host.includes("%")
  ) {
    return lastDialled;
  }
  return lastDialled = { remote, name: encodeSockaddr(remote) };
}

const isConnected = (fd: number) => libc.getpeername(fd, name, nameLength.fill(name.length)) === 0;

async function untilConnected(wire: AcceleratedWire, signal: AbortSignal): Promise<void> {
  const withdraw = onAbort(signal, () => wire.close());
  try {
    while (!wire.closed) {
      await wire.untilWritable();
      // If it connected and then broke, the reader gets the data first and then the error.
      if (wire.closed || isConnected(wire.fd) || hasUnreadData(wire.fd)) break;
      orThrow(-getOption(wire.fd, C.SOL_SOCKET, C.SO_ERROR));
    }
    signal.throwIfAborted();
  } catch (error) {
    wire.close();
    throw error;
  } finally {
    withdraw();
  }
}

const FIONREAD = 0x541bn;

/** Unlike a read, this leaves the socket's error in place. */
function hasUnreadData(fd: number): boolean {
  return libc.ioctl(fd, FIONREAD, nameLength) === 0 && nameLength[0] > 0;
}

export async function connect(
  { source, remote }: Path,
  settings: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  const { keepalive, unarmed } = settings;
  const target = dialled(remote);
  const fd = openTcp(remote.host, settings, (fd) => {
    if (keepalive !== Infinity && keepalive !== DEFAULT_KEEPALIVE_MS) setKeepalive(fd, keepalive);
    if (!unarmed) armReset(fd);
    if (source) {
      setOption(fd, C.SOL_SOCKET, C.SO_REUSEADDR, 1);
      bindSocket(fd, source);
    }
    const result = libc.connect(fd, target.name, target.name.length);
    if (result !== -C.EINPROGRESS) orThrow(result);
  });
  const wire = new AcceleratedWire(fd, addressOf(fd, "local")!, target.remote, !unarmed);
  // On loopback the handshake is complete by the time `connect` returns.
  if (!isConnected(fd)) await untilConnected(wire, signal);
  if (keepalive === DEFAULT_KEEPALIVE_MS) keepAliveLater(wire);
  return wire;
}

function keepAliveLater(wire: AcceleratedWire): void {
  wire.cancelSettling = roughlyAfter(SETTLED_AFTER_MS, () => {
    wire.cancelSettling = undefined;
    setKeepalive(wire.fd, DEFAULT_KEEPALIVE_MS);
  });
}

/** With fewer sockets ready than this, asking the poller costs less than an accept that fails. */
const BUSY_SOCKETS = 8;
/** How many clients may be accepted before other sockets get a turn. */
const MAX_ACCEPTS_IN_A_ROW = 64;

export function listen(binding: Binding, settings: TcpSettings): ListeningSocket {
  // Accepted sockets inherit every option.
  const fd = openTcp(binding.host, settings, (fd) => {
    setOption(fd, C.SOL_SOCKET, C.SO_REUSEADDR, 1);
    if (settings.sharesPort) setOption(fd, C.SOL_SOCKET, C.SO_REUSEPORT, 1);
    if (settings.keepalive !== Infinity) setKeepalive(fd, settings.keepalive);
    armReset(fd);
    bindSocket(fd, binding, !binding.dualStack);
    orThrow(libc.listen(fd, BACKLOG));
  });
  const descriptor = new Descriptor(fd, true);
  const local = addressOf(fd, "local")!;
  let remote!: SocketAddress;
  let inARow = 0;
  const take = () => {
    const client = libc.accept4(fd, name, nameLength.fill(name.length), C.O_NONBLOCK | C.O_CLOEXEC);
    if (client >= 0) remote = decodeSockaddr(name)!;
    return client;
  };
  return {
    local,
    async accept() {
      if (!descriptor.closed && (readyCount() < BUSY_SOCKETS || ++inARow > MAX_ACCEPTS_IN_A_ROW)) {
        inARow = 0;
        await whenReady(fd, READABLE);
      }
      const client = await descriptor.retry(READABLE, take);
      return new AcceleratedWire(
        client,
        isWildcard(local.host) ? addressOf(client, "local")! : local,
        remote,
        true,
      );
    },
    close: () => descriptor.close(),
  };
}
