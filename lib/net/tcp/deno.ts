// TCP on Deno's own sockets. The descriptor is looked for only when something needs it.
import type { SocketAddress } from "../../base/endpoint.ts";
import { codeOf } from "../../base/errors.ts";
import { familyOf, plainHost } from "../../base/ip.ts";
import { roughlyAfter } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { carriedDescriptor, findDescriptor, releaseDescriptor } from "../../os/find_descriptor.ts";
import { C, LINUX } from "../../os/platform.ts";
import { resetSocket, setOption, unacknowledgedBytes } from "../../os/socket.ts";
import { isTuned, setKeepalive, tuneSocket } from "../../os/socket_options.ts";
import { BACKLOG, type ListeningSocket } from "../listen/acceptor.ts";
import type { Binding } from "../listen/bind.ts";
import { DEFAULT_KEEPALIVE_MS, SETTLED_AFTER_MS, type TcpSettings } from "./settings.ts";

export function socketAddressOf({ hostname, port }: Deno.NetAddr): SocketAddress {
  return { host: plainHost(hostname), port };
}

class DenoWire implements Wire {
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
  readonly #conn: Deno.TcpConn;
  #fd: number | undefined;
  #cancelSettling?: () => void;
  #finSent = false;
  #closed = false;

  constructor(conn: Deno.TcpConn, { nagle, keepalive, tuning }: TcpSettings, hasNoDelay = false) {
    this.#conn = conn;
    this.#fd = carriedDescriptor(conn);
    this.local = socketAddressOf(conn.localAddr);
    this.remote = socketAddressOf(conn.remoteAddr);
    try {
      if (!nagle && !hasNoDelay) conn.setNoDelay(true);
      if (keepalive === DEFAULT_KEEPALIVE_MS || keepalive === Infinity) {
        this.#cancelSettling = roughlyAfter(SETTLED_AFTER_MS, () => this.#settle(keepalive));
      } else this.#settle(keepalive);
      const fd = isTuned(tuning) ? this.#descriptor() : undefined;
      if (fd !== undefined) tuneSocket(fd, familyOf(this.local.host), tuning);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #descriptor(): number | undefined {
    if (this.#closed) return undefined;
    return this.#fd ??= findDescriptor({
      type: C.SOCK_STREAM,
      local: this.local,
      remote: this.remote,
    });
  }

  #settle(keepalive: number): void {
    this.#cancelSettling = undefined;
    try {
      const fd = this.#descriptor();
      if (keepalive === Infinity) return;
      if (fd === undefined) this.#conn.setKeepAlive(true);
      else setKeepalive(fd, keepalive);
    } catch { /* The connection has broken, which its reader will report. */ }
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#conn.read(buffer);
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#conn.write(bytes);
  }

  async closeWrite(): Promise<void> {
    try {
      await this.#conn.closeWrite();
      this.#finSent = true;
    } catch (error) {
      // After a reset there is nothing to close. A read or the backlog tells of the reset.
      if (codeOf(error) !== "ENOTCONN") throw error;
    }
  }

  backlog(): number {
    const fd = this.#descriptor();
    return fd === undefined ? 0 : unacknowledgedBytes(fd, this.#finSent);
  }

  reset(): void {
    const fd = this.#descriptor();
    // Closing a number that is no longer ours would be worse than leaving Deno its record of it.
    if (fd !== undefined && !resetSocket(fd)) this.#letGo();
    this.close();
  }

  close(): void {
    if (this.#closed) return;
    this.#letGo();
    this.#conn.close();
  }

  #letGo(): void {
    this.#closed = true;
    this.#cancelSettling?.();
    if (this.#fd !== undefined) releaseDescriptor(this.#fd);
  }
}

export async function connectWithDeno(
  { host, port }: Required<SocketAddress>,
  settings: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  return new DenoWire(await Deno.connect({ hostname: host, port, signal }), settings);
}

export function listenWithDeno({ host, port }: Binding, settings: TcpSettings): ListeningSocket {
  const listener = Deno.listen({ hostname: host, port, tcpBacklog: BACKLOG });
  const local = socketAddressOf(listener.addr);
  // On Linux clients inherit this, which saves a call for each.
  const fd = LINUX && !settings.nagle ? findDescriptor({ type: C.SOCK_STREAM, local }) : undefined;
  if (fd !== undefined) setOption(fd, C.IPPROTO_TCP, C.TCP_NODELAY, 1);
  return {
    local,
    accept: async () => new DenoWire(await listener.accept(), settings, fd !== undefined),
    close() {
      if (fd !== undefined) releaseDescriptor(fd);
      listener.close();
    },
  };
}
