// UDP on Deno's own sockets, with libc for the options and errors that Deno leaves out.
import { copyOf } from "../../base/chunk.ts";
import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { codeOf, Failure } from "../../base/errors.ts";
import { familyOf, plainHost } from "../../base/ip.ts";
import { shareTurn } from "../../base/time.ts";
import { Descriptor } from "../../os/descriptor.ts";
import { findDescriptor, releaseDescriptor } from "../../os/find_descriptor.ts";
import { systemError } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";
import { addressOf } from "../../os/sockaddr.ts";
import { connectSocket, getOption } from "../../os/socket.ts";
import type { DatagramHandlers, DatagramSocket, Route } from "../datagram/peer.ts";
import { socketAddressOf } from "../tcp/deno.ts";
import { MAX_UDP_PAYLOAD, type OpenUdp, tooLong, type UdpSpec } from "./socket.ts";

/** An ICMP error does not wake a waiting receive, so it is asked for a while after each send. */
const ERROR_POLL_MS = 25;
const ERROR_POLLS = 80;

class PortableSocket implements DatagramSocket {
  local: SocketAddress;
  readonly #conn: Deno.DatagramConn;
  readonly #spec: UdpSpec;
  readonly #handlers: DatagramHandlers;
  readonly #fd?: number;
  #errorPollsLeft = 0;
  #errorTimer?: ReturnType<typeof setTimeout>;
  #closed = false;

  constructor(spec: UdpSpec, handlers: DatagramHandlers) {
    const { binding: { host, port }, shared, peer, connected } = spec;
    this.#spec = spec;
    this.#handlers = handlers;
    this.#conn = Deno.listenDatagram({
      transport: "udp",
      hostname: host,
      port,
      reuseAddress: shared,
    });
    this.local = socketAddressOf(this.#conn.addr as Deno.NetAddr);
    this.#fd = findDescriptor({ type: C.SOCK_DGRAM, local: this.local });
    try {
      if (this.#fd !== undefined) {
        spec.configure(this.#fd, familyOf(host));
        if (peer && connected) connectSocket(this.#fd, peer);
        this.local = addressOf(this.#fd, "local")!;
      }
    } catch (error) {
      this.close();
      throw error;
    }
    this.#receiveUntilClosed();
  }

  async #receiveUntilClosed(): Promise<void> {
    const buffer = new Uint8Array(65_536);
    while (!this.#closed) {
      try {
        await shareTurn();
        const [data, from] = await this.#conn.receive(buffer);
        const route = this.#routeFrom(from as Deno.NetAddr);
        if (route) this.#handlers.onDatagram(copyOf(data), route);
      } catch (error) {
        // Windows reports port-unreachable as a reset.
        const refused = new Failure("connection refused", "ECONNREFUSED");
        if (!this.#closed) this.#handlers.onError(codeOf(error) === "ECONNRESET" ? refused : error);
      }
    }
  }

  #routeFrom(from: Deno.NetAddr): Route | undefined {
    const { binding, peer, connected } = this.#spec;
    const remote = socketAddressOf(from);
    if (!binding.dualStack && familyOf(remote.host) !== familyOf(binding.host)) return undefined;
    const filtersHere = connected && this.#fd === undefined;
    if (filtersHere && (remote.port !== peer?.port || remote.host !== plainHost(peer!.host))) {
      return undefined;
    }
    const route: Route = {
      key: `${formatSocketAddress(remote)} ${this.local.host}`,
      remote,
      local: peer && this.#spec.shared ? peer : this.local,
      reply: (data) => this.#report(data, this.#conn.send(data, from), route),
    };
    return route;
  }

  async #report(data: Uint8Array, sending: Promise<unknown>, route?: Route): Promise<void> {
    await sending.catch((error) =>
      this.#handlers.onError(data.length > MAX_UDP_PAYLOAD ? tooLong(data) : error, route)
    );
  }

  send(data: Uint8Array): Promise<void> {
    const { host, port } = this.#spec.peer!;
    if (!this.#spec.connected || this.#fd === undefined || this.#closed) {
      return this.#report(data, this.#conn.send(data, { transport: "udp", hostname: host, port }));
    }
    if (this.#errorPollsLeft === 0) this.#pollForError(this.#fd);
    this.#errorPollsLeft = ERROR_POLLS;
    // macOS refuses a send that names an address, as Deno's do, on a connected socket.
    return this.#report(data, new Descriptor(this.#fd, true).write(data));
  }

  #pollForError(fd: number): void {
    this.#errorTimer = setTimeout(() => {
      const errno = getOption(fd, C.SOL_SOCKET, C.SO_ERROR);
      if (--this.#errorPollsLeft > 0) this.#pollForError(fd);
      if (errno > 0) this.#handlers.onError(systemError(-errno));
    }, ERROR_POLL_MS);
  }

  flush(): void {}

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#errorTimer);
    if (this.#fd !== undefined) releaseDescriptor(this.#fd);
    this.#conn.close();
  }
}

export const openUdp: OpenUdp = (spec, handlers) => new PortableSocket(spec, handlers);
