// TCP on Deno's own sockets. What Deno cannot do to one is done through its descriptor.
import type { SocketAddress } from "../../base/endpoint.ts";
import { codeOf } from "../../base/errors.ts";
import { familyOf, plainHost } from "../../base/ip.ts";
import { roughlyAfter } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { carriedDescriptor, findDescriptor, releaseDescriptor } from "../../os/find_descriptor.ts";
import { C, HAS_LIBC, LINUX } from "../../os/platform.ts";
import {
  armReset,
  closingLosesData,
  disarmReset,
  resetSocket,
  setOption,
  unacknowledgedBytes,
} from "../../os/socket.ts";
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
  /** Windows needs no arming: it resets the connections of a process that dies. */
  readonly #isArmed: boolean;

  /** `inherits` if it has the arming and `TCP_NODELAY` from its listener. */
  constructor(conn: Deno.TcpConn, settings: TcpSettings, inherits = false) {
    const { nagle, keepalive, tuning, unarmed } = settings;
    this.#conn = conn;
    this.#fd = carriedDescriptor(conn);
    this.local = socketAddressOf(conn.localAddr);
    this.remote = socketAddressOf(conn.remoteAddr);
    this.#isArmed = inherits || (HAS_LIBC && !unarmed && this.#descriptor() !== undefined);
    try {
      if (this.#isArmed && !inherits) armReset(this.#fd!);
      if (!nagle && !inherits) conn.setNoDelay(true);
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
    this.#release();
  }

  close(): void {
    const fd = this.#isArmed ? this.#descriptor() : undefined;
    // Deno would send a FIN first, which the sender would take for a sign that all was read.
    if (fd !== undefined && closingLosesData(fd)) return this.reset();
    if (fd !== undefined) disarmReset(fd);
    this.#release();
  }

  #release(): void {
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
  const listener = Deno.listen({
    hostname: host,
    port,
    tcpBacklog: BACKLOG,
    reusePort: settings.sharesPort,
  });
  const local = socketAddressOf(listener.addr);
  const { device } = settings.tuning;
  const fd = LINUX || device ? findDescriptor({ type: C.SOCK_STREAM, local }) : undefined;
  // On Linux clients inherit the arming and TCP_NODELAY, which saves two calls for each.
  const inherits = LINUX && fd !== undefined;
  function close(): void {
    if (fd !== undefined) releaseDescriptor(fd);
    listener.close();
  }
  try {
    if (inherits) armReset(fd);
    if (inherits && !settings.nagle) setOption(fd, C.IPPROTO_TCP, C.TCP_NODELAY, 1);
    if (device && fd !== undefined) tuneSocket(fd, familyOf(host), { device });
  } catch (error) {
    close();
    throw error;
  }
  const accept = async () => new DenoWire(await listener.accept(), settings, inherits);
  return { local, accept, close };
}
