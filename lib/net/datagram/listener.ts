import type { Endpoint, Listener, SocketAddress } from "../../base/endpoint.ts";
import { Inbox } from "../../base/inbox.ts";
import { type Reporter, throttledWarning } from "../../base/reporter.ts";
import { type DatagramHandlers, DatagramPeer, type DatagramSocket, type Route } from "./peer.ts";

/** New sources that may wait to be accepted. Datagrams from any more are dropped. */
const MAX_WAITING_PEERS = 1024;

/** Sorts the datagrams of some sockets into a client for each source. */
export class DatagramListener implements Listener, DatagramHandlers {
  /** Whoever opens the sockets fills in these two. The listener closes them after its last peer. */
  sockets: DatagramSocket[] = [];
  addresses: SocketAddress[] = [];
  readonly #peers = new Map<string, DatagramPeer>();
  readonly #waiting = new Inbox<Endpoint>(MAX_WAITING_PEERS, (peer) => peer.close());
  readonly #warn: (message: string) => void;
  #accepting = true;

  constructor(
    readonly protocol: string,
    readonly lossless: boolean,
    reporter: Reporter,
    readonly admits: (peer: SocketAddress) => boolean = () => true,
  ) {
    this.#warn = throttledWarning(reporter);
  }

  onDatagram(data: Uint8Array, route: Route): Promise<void> | void {
    return (this.#peers.get(route.key) ?? this.#welcome(route))?.receive(data);
  }

  onError(error: unknown, route?: Route): void {
    if (route) this.#peers.get(route.key)?.fail(error);
  }

  #welcome(route: Route): DatagramPeer | undefined {
    if (!this.#accepting || !this.admits(route.remote)) return undefined;
    const peer = new DatagramPeer({
      protocol: this.protocol,
      lossless: this.lossless,
      batches: this.sockets[0]?.batches,
      local: route.local,
      remote: route.remote,
      warn: this.#warn,
      send: (data) => route.reply(data),
      flush: async () => void await Promise.all(this.sockets.map((socket) => socket.flush())),
      close: () => {
        this.#peers.delete(route.key);
        this.#closeIfUnused();
      },
    });
    this.#peers.set(route.key, peer);
    if (this.#waiting.offer(peer)) return peer;
    this.#warn(`dropping datagrams from new sources: ${MAX_WAITING_PEERS} are waiting already`);
    return undefined;
  }

  accept(): Promise<Endpoint | undefined> {
    return this.#waiting.take();
  }

  close(): void {
    this.#accepting = false;
    this.#waiting.close();
    this.#closeIfUnused();
  }

  #closeIfUnused(): void {
    if (this.#accepting || this.#peers.size > 0) return;
    for (const socket of this.sockets.splice(0)) socket.close();
  }
}
