// Deno's own TLS, which takes a quarter of the processor time that node:tls does. It runs only on
// sockets that Deno made, so it serves where no proxy or socket option is asked for.
import type { SocketAddress } from "../../base/endpoint.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";
import { closingOnFailure } from "../../net/handshake.ts";
import { BACKLOG, type ListeningSocket } from "../../net/listen/acceptor.ts";
import type { Binding } from "../../net/listen/bind.ts";
import type { NetSettings } from "../../net/settings.ts";
import { socketAddressOf } from "../../net/tcp/deno.ts";
import { DEFAULT_KEEPALIVE_MS } from "../../net/tcp/settings.ts";
import { toPem } from "../../net/tls/pem.ts";
import type { Identity } from "../../net/tls/settings.ts";
import { findDescriptor, releaseDescriptor } from "../../os/find_descriptor.ts";
import { libc } from "../../os/libc.ts";
import { C, HAS_LIBC } from "../../os/platform.ts";
import { isTuned } from "../../os/socket_options.ts";

const SHUT_RDWR = 2;
const ENABLED = Int32Array.of(1);

/** Not public API. Without it, a client stays with node:tls. */
const PEER_CERTIFICATE = (Deno as unknown as Record<symbol, { getPeerCertificate?: symbol }>)[
  (Deno as unknown as { internal: symbol }).internal
]?.getPeerCertificate;

export function suitsNativeTls({ proxy, tcp }: NetSettings): boolean {
  return HAS_LIBC && !proxy && !tcp.source && !isTuned(tcp.tuning) && !tcp.nagle &&
    tcp.keepalive === DEFAULT_KEEPALIVE_MS;
}

export class NativeTlsWire implements Wire {
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
  readonly #conn: Deno.TlsConn;
  readonly #fd?: number;
  #closed = false;

  constructor(conn: Deno.TlsConn) {
    this.#conn = conn;
    const local = this.local = socketAddressOf(conn.localAddr);
    const remote = this.remote = socketAddressOf(conn.remoteAddr);
    const fd = this.#fd = findDescriptor({ type: C.SOCK_STREAM, local, remote });
    if (fd !== undefined) libc.setsockopt(fd, C.IPPROTO_TCP, C.TCP_NODELAY, ENABLED, 4);
  }

  /** Closes the wire if it fails or `signal` aborts first. */
  async handshake(signal: AbortSignal): Promise<void> {
    await closingOnFailure(this, signal, () =>
      this.#conn.handshake().catch((error) => {
        throw new Failure(`the TLS handshake failed: ${causeOf(error)}`);
      }));
  }

  /** DER. */
  get peerCertificate(): Uint8Array | undefined {
    const methods = this.#conn as unknown as Record<symbol, () => { raw?: Uint8Array } | undefined>;
    return PEER_CERTIFICATE && methods[PEER_CERTIFICATE]?.()?.raw;
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    try {
      return await this.#conn.read(buffer);
    } catch (error) {
      // Frames say for themselves what is complete, so an end needs no close_notify.
      if (error instanceof Deno.errors.UnexpectedEof) return null;
      throw error;
    }
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#conn.write(bytes);
  }

  closeWrite(): Promise<void> {
    return this.#conn.closeWrite();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#fd !== undefined) {
      // Deno would keep the socket for as long as the peer stalled a handshake or the last write.
      libc.shutdown(this.#fd, SHUT_RDWR);
      releaseDescriptor(this.#fd);
    }
    this.#conn.close();
  }

  reset(): void {
    this.close();
  }
}

/** Its clients have yet to go through `handshake`. */
export function listenNative({ host, port }: Binding, identity: Identity): ListeningSocket {
  const listener = Deno.listenTls({ hostname: host, port, tcpBacklog: BACKLOG, ...identity });
  return {
    local: socketAddressOf(listener.addr),
    accept: async () => new NativeTlsWire(await listener.accept()),
    close: () => listener.close(),
  };
}

/** Trusts `certificate` beside the usual roots, so the caller must look at which one was shown. */
export async function connectNative(
  { host, port = 0 }: SocketAddress,
  serverName: string,
  certificate: Uint8Array,
  signal: AbortSignal,
): Promise<NativeTlsWire> {
  const plain = await Deno.connect({ hostname: host, port, signal });
  const wire = new NativeTlsWire(
    await closingOnFailure(plain, signal, () =>
      Deno.startTls(plain, {
        hostname: serverName,
        caCerts: [toPem("CERTIFICATE", certificate)],
        unsafelyDisableHostnameVerification: true,
      })),
  );
  await wire.handshake(signal);
  return wire;
}
