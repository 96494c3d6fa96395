// Unix datagrams, through libc: Deno's own socket cannot send while it waits to receive.
import { copyOf } from "../../base/chunk.ts";
import type { Endpoint, Listener, SocketAddress } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { Backoff, shareTurn } from "../../base/time.ts";
import { Descriptor } from "../../os/descriptor.ts";
import { libc, orThrow } from "../../os/libc.ts";
import { C, LINUX } from "../../os/platform.ts";
import { READABLE } from "../../os/poller.ts";
import { DatagramListener } from "../datagram/listener.ts";
import {
  type DatagramHandlers,
  DatagramPeer,
  type DatagramSocket,
  type Route,
} from "../datagram/peer.ts";
import type { Driver, Location } from "../driver.ts";
import { attach } from "./bound.ts";
import type { UnixSettings } from "./settings.ts";
import { bindSocketFile, shownPath, systemPath } from "./socket_file.ts";

const PROTOCOL = "Unixgram";
/** More than a sender can pass with Linux's default buffer. A longer datagram is an error. */
const MAX_DATAGRAM = 1 << 20;
const buffer = new Uint8Array(MAX_DATAGRAM + 1);
const [name, nameLength] = [new Uint8Array(110), new Uint32Array(1)];

class UnixgramSocket implements DatagramSocket {
  readonly local: SocketAddress;
  readonly #descriptor: Descriptor;
  readonly #handlers: DatagramHandlers;
  #removeFile?: () => void;

  constructor(
    path: string,
    peer: string | undefined,
    handlers: DatagramHandlers,
    settings: UnixSettings = {},
  ) {
    const fd = orThrow(libc.socket(C.AF_UNIX, C.SOCK_DGRAM | (LINUX ? C.O_CLOEXEC : 0), 0));
    this.local = { host: path };
    this.#descriptor = new Descriptor(fd, true);
    this.#handlers = handlers;
    try {
      this.#removeFile = bindSocketFile(path, (own) => attach(fd, "bind", own), settings).remove;
      if (peer) attach(fd, "connect", systemPath(peer));
    } catch (error) {
      this.close();
      throw error;
    }
    this.#receiveUntilClosed().catch((error) => this.#descriptor.closed || handlers.onError(error));
  }

  async #receiveUntilClosed(): Promise<void> {
    const { fd } = this.#descriptor;
    let data!: Uint8Array;
    let from!: Uint8Array<ArrayBuffer>;
    // The buffers are shared by all sockets, so they are copied before anything else can run.
    const receive = () => {
      nameLength.fill(name.length);
      const size = libc.recvfrom(
        fd,
        buffer,
        BigInt(buffer.length),
        C.MSG_DONTWAIT,
        name,
        nameLength,
      );
      if (size >= 0) {
        [data, from] = [copyOf(buffer.subarray(0, size)), name.slice(0, nameLength[0])];
      }
      return size;
    };
    while (true) {
      await shareTurn();
      await this.#descriptor.retry(READABLE, receive);
      const route = this.#routeFrom(from);
      await this.#handlers.onDatagram(data.length > MAX_DATAGRAM ? new Uint8Array() : data, route);
      if (data.length > MAX_DATAGRAM) {
        this.#handlers.onError(new Error("datagram over 1 MiB"), route);
      }
    }
  }

  #routeFrom(from: Uint8Array<ArrayBuffer>): Route {
    const path = new TextDecoder().decode(from.subarray(2)).replace(/\0+$/, "");
    const route: Route = {
      key: path,
      local: this.local,
      remote: { host: shownPath(path) },
      // Senders that have no name cannot be answered.
      reply: (data) => path ? this.#sendTo(data, from, route) : undefined,
    };
    return route;
  }

  /** A full receiver cannot be waited for with epoll unless it is the connected one. */
  async #sendTo(data: Uint8Array, to: Uint8Array<ArrayBuffer>, route: Route): Promise<void> {
    const [bytes, size] = [data as Uint8Array<ArrayBuffer>, BigInt(data.length)];
    const backoff = new Backoff(1, 50);
    try {
      while (!this.#descriptor.closed) {
        const result = libc.sendto(this.#descriptor.fd, bytes, size, C.MSG_DONTWAIT, to, to.length);
        if (result !== -C.EAGAIN) return void orThrow(result);
        await backoff.wait();
      }
    } catch (error) {
      this.#handlers.onError(error, route);
    }
  }

  async send(data: Uint8Array): Promise<void> {
    await this.#descriptor.write(data).catch((error) => this.#handlers.onError(error));
  }

  flush(): void {}

  close(): void {
    this.#removeFile?.();
    this.#descriptor.close();
  }
}

function dialUnixgram({ host }: Location, settings: UnixSettings): Endpoint {
  // A client needs a name of its own to be answered.
  const own = settings.source ?? `${LINUX ? "@" : "/tmp/"}netrex-${crypto.randomUUID()}`;
  const socket = new UnixgramSocket(own, host, {
    onDatagram: (data) => peer.receive(data),
    onError: (error) => peer.fail(error),
  }, settings.source ? settings : {});
  const peer: DatagramPeer = new DatagramPeer({
    protocol: PROTOCOL,
    lossless: true,
    local: socket.local,
    remote: { host },
    warn: ignore,
    send: (data) => socket.send(data),
    flush: ignore,
    close: () => socket.close(),
  });
  return peer;
}

function listenUnixgram({ host }: Location, settings: UnixSettings, reporter: Reporter): Listener {
  const listener = new DatagramListener(PROTOCOL, true, reporter);
  listener.sockets = [new UnixgramSocket(host, undefined, listener, settings)];
  listener.addresses = [{ host }];
  return listener;
}

export function unixgramDriver(reporter: Reporter, settings: UnixSettings): Driver {
  return {
    dial: (target) => Promise.try(dialUnixgram, target, settings),
    listen: (location) => Promise.try(listenUnixgram, location, settings, reporter),
  };
}
