// TCP on Linux for what must be set before connecting or listening, which Deno has no way to do.
import type { SocketAddress } from "../../base/endpoint.ts";
import { familyOf } from "../../base/ip.ts";
import { onAbort } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { Descriptor } from "../../os/descriptor.ts";
import { libc, orThrow } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";
import { READABLE, whenReady, WRITABLE } from "../../os/poller.ts";
import { addressOf, decodeSockaddr, SOCKADDR_BYTES } from "../../os/sockaddr.ts";
import {
  bindSocket,
  connectSocket,
  getOption,
  openSocket,
  resetSocket,
  setOption,
  unacknowledgedBytes,
} from "../../os/socket.ts";
import { setKeepalive, tuneSocket } from "../../os/socket_options.ts";
import type { Path } from "../address/resolve.ts";
import { BACKLOG, type ListeningSocket } from "../listen/acceptor.ts";
import type { Binding } from "../listen/bind.ts";
import type { TcpSettings } from "./settings.ts";

class LibcWire extends Descriptor implements Wire {
  readonly local: SocketAddress;
  #finSent = false;

  constructor(fd: number, readonly remote: SocketAddress) {
    super(fd, true);
    this.local = addressOf(fd, "local")!;
  }

  closeWrite(): Promise<void> {
    if (!this.closed) this.#finSent = libc.shutdown(this.fd, C.SHUT_WR) === 0;
    return Promise.resolve();
  }

  backlog(): number {
    return this.closed ? -1 : unacknowledgedBytes(this.fd, this.#finSent);
  }

  reset(): void {
    if (!this.closed) resetSocket(this.fd);
    this.close();
  }
}

/** Accepted sockets inherit all of this from their listener. */
function openTcp(host: string, settings: TcpSettings, finish: (fd: number) => void): number {
  return openSocket(familyOf(host), C.SOCK_STREAM, (fd) => {
    setOption(fd, C.SOL_SOCKET, C.SO_REUSEADDR, 1);
    setOption(fd, C.IPPROTO_TCP, C.TCP_NODELAY, Number(!settings.nagle));
    if (settings.keepalive !== Infinity) setKeepalive(fd, settings.keepalive);
    tuneSocket(fd, familyOf(host), settings.tuning);
    finish(fd);
  });
}

export async function connect(
  { source, remote }: Path,
  settings: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  const fd = openTcp(remote.host, settings, (fd) => {
    if (source) bindSocket(fd, source);
    connectSocket(fd, remote);
  });
  const wire = new LibcWire(fd, remote);
  const ready = whenReady(fd, WRITABLE);
  const withdraw = onAbort(signal, () => wire.close());
  try {
    await ready;
    signal.throwIfAborted();
    // Once connected, an error is for the reader to meet after any data that came before it.
    if (!addressOf(fd, "remote")) orThrow(-getOption(fd, C.SOL_SOCKET, C.SO_ERROR));
    return wire;
  } catch (error) {
    wire.close();
    throw error;
  } finally {
    withdraw();
  }
}

export function listenWithLibc(binding: Binding, settings: TcpSettings): ListeningSocket {
  const fd = openTcp(binding.host, settings, (fd) => {
    bindSocket(fd, binding, !binding.dualStack);
    orThrow(libc.listen(fd, BACKLOG));
  });
  const descriptor = new Descriptor(fd, true);
  const [name, nameLength] = [new Uint8Array(SOCKADDR_BYTES), new Uint32Array(1)];
  const take = () =>
    libc.accept4(fd, name, nameLength.fill(name.length), C.O_NONBLOCK | C.O_CLOEXEC);
  return {
    local: addressOf(fd, "local")!,
    accept: async () => new LibcWire(await descriptor.retry(READABLE, take), decodeSockaddr(name)!),
    close: () => descriptor.close(),
  };
}
