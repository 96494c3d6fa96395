// UDP on Linux, through libc: many datagrams a call, each with the address that it was sent to.
import { copyOf, recycle } from "../../base/chunk.ts";
import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { familyOf, formatIp, isMulticast, parseIp } from "../../base/ip.ts";
import { defer } from "../../base/time.ts";
import { interfaceName, isBroadcast } from "../../os/interfaces.ts";
import { systemError } from "../../os/libc.ts";
import {
  BATCH_SIZE,
  CONTROL_AT,
  type Envelope,
  ENVELOPE_BYTES,
  MessageBatch,
  type Outgoing,
} from "./message_batch.ts";
import { C } from "../../os/platform.ts";
import { closeDescriptor, READABLE, watch, type Watcher, WRITABLE } from "../../os/poller.ts";
import { addressOf, decodeSockaddr, encodeSockaddr } from "../../os/sockaddr.ts";
import { bindSocket, connectSocket, getOption, openSocket, setOption } from "../../os/socket.ts";
import type { DatagramHandlers, DatagramSocket, Route } from "../datagram/peer.ts";
import { MAX_UDP_PAYLOAD, type OpenUdp, tooLong, type UdpSpec } from "../udp/socket.ts";

/** One batch serves every socket, since nothing is left in it between calls. */
const batch = new MessageBatch();
const MAX_UNSENT = 2 * BATCH_SIZE;
/** How a path with a small MTU, or a device with no checksum offload, refuses a run. */
const RUN_REFUSALS: number[] = [C.EINVAL, C.EMSGSIZE, C.EIO];

/** Where the fields of `in_pktinfo` and `in6_pktinfo` lie in an envelope, after a `cmsghdr`. */
const INFO_AT = CONTROL_AT + 16;
const PACKET_INFO = {
  4: { length: 28, index: INFO_AT, source: INFO_AT + 4, destination: INFO_AT + 8, size: 4 },
  6: { length: 36, index: INFO_AT + 16, source: INFO_AT, destination: INFO_AT, size: 16 },
};

/** The envelope for a chosen peer, sent from a chosen address if one is given. */
function envelopeTo(peer: SocketAddress, from?: string): Envelope {
  const bytes = new Uint8Array(ENVELOPE_BYTES);
  const name = encodeSockaddr(peer);
  bytes.set(name);
  if (!from) return { bytes, nameLength: name.length, controlLength: 0 };
  const info = PACKET_INFO[familyOf(from)];
  const kind = info.size === 4 ? [C.IPPROTO_IP, C.IP_PKTINFO] : [C.IPPROTO_IPV6, C.IPV6_PKTINFO];
  new Uint32Array(bytes.buffer, CONTROL_AT).set([info.length, 0, ...kind]);
  bytes.set(parseIp(from)!, info.source);
  return { bytes, nameLength: name.length, controlLength: info.length };
}

class BatchedRoute implements Route {
  readonly key: string;
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
  readonly #interfaceIndex: number;
  readonly #info: typeof PACKET_INFO[4];
  #answer?: Envelope;

  constructor(readonly socket: BatchedSocket, readonly arrival: Envelope) {
    const { bytes } = arrival;
    const info = this.#info = PACKET_INFO[bytes[0] === C.AF_INET ? 4 : 6];
    const host = formatIp(bytes.subarray(info.destination, info.destination + info.size));
    this.remote = decodeSockaddr(bytes)!;
    this.local = { host, port: socket.local.port };
    this.key = `${formatSocketAddress(this.remote)} ${host}`;
    this.#interfaceIndex = new DataView(bytes.buffer).getUint32(info.index, true);
  }

  get interfaceName(): string {
    return interfaceName(this.#interfaceIndex);
  }

  reply(data: Uint8Array): Promise<void> | void {
    return this.socket.enqueue(data, this.#answer ??= this.#answerEnvelope(), this);
  }

  /** Sending the packet info back makes the address that was asked the source of the answer. */
  #answerEnvelope(): Envelope {
    const { host } = this.local;
    if (isMulticast(host) || isBroadcast(host)) return { ...this.arrival, controlLength: 0 };
    if (host.startsWith("fe80:")) return this.arrival;
    const bytes = this.arrival.bytes.slice().fill(0, this.#info.index, this.#info.index + 4);
    return { ...this.arrival, bytes };
  }
}

class BatchedSocket implements DatagramSocket, Watcher {
  readonly batches = true;
  readonly local: SocketAddress;
  readonly #fd: number;
  readonly #handlers: DatagramHandlers;
  readonly #toPeer?: Envelope;
  readonly #unsent: (Outgoing & { route?: Route })[] = [];
  #lastRoute?: BatchedRoute;
  #lastWords!: Uint32Array;
  #sendsRuns: boolean;
  #sendScheduled = false;
  #blocked?: PromiseWithResolvers<void>;
  #closed = false;

  constructor(spec: UdpSpec, handlers: DatagramHandlers) {
    const { binding, peer, connected } = spec;
    const family = familyOf(binding.host);
    if (peer && !connected) this.#toPeer = envelopeTo(peer, spec.sendFrom);
    this.#handlers = handlers;
    this.#fd = openSocket(family, C.SOCK_DGRAM, (fd) => {
      if (spec.shared) setOption(fd, C.SOL_SOCKET, C.SO_REUSEADDR, 1);
      if (family === 4) setOption(fd, C.IPPROTO_IP, C.IP_PKTINFO, 1);
      else setOption(fd, C.IPPROTO_IPV6, C.IPV6_RECVPKTINFO, 1);
      spec.configure(fd, family);
      bindSocket(fd, binding, !binding.dualStack);
      if (peer && connected) connectSocket(fd, peer);
    });
    this.local = addressOf(this.#fd, "local")!;
    // A kernel that cannot cut a run would send it as one datagram.
    this.#sendsRuns = !this.#toPeer && getOption(this.#fd, C.IPPROTO_UDP, C.UDP_SEGMENT) === 0;
    watch(this.#fd, READABLE, this);
  }

  /** One batch for each look of the poller, so that a flood starves no other socket. */
  onEvents(events: number): void {
    if (events & WRITABLE) this.#onRoom();
    if (this.#closed || events === WRITABLE) return;
    const count = this.#receiveBatch();
    if (count >= 0 || count === -C.EAGAIN) return;
    // The kernel reports an error ahead of the datagrams that came before it.
    while (!this.#closed && this.#receiveBatch() === BATCH_SIZE);
    this.#handlers.onError(systemError(count));
  }

  #onRoom(): void {
    const blocked = this.#blocked;
    this.#blocked = undefined;
    watch(this.#fd, READABLE, this);
    this.#sendWhatFits();
    blocked?.resolve();
  }

  #receiveBatch(): number {
    const count = batch.receive(this.#fd);
    for (let slot = 0; slot < count; slot++) {
      if (!this.#lastRoute || !batch.hasEnvelope(slot, this.#lastWords)) {
        this.#lastRoute = new BatchedRoute(this, batch.envelope(slot));
        this.#lastWords = new Uint32Array(this.#lastRoute.arrival.bytes.buffer);
      }
      this.#handlers.onDatagram(copyOf(batch.data(slot)), this.#lastRoute);
    }
    return count;
  }

  send(data: Uint8Array): Promise<void> | void {
    return this.enqueue(data, this.#toPeer);
  }

  /** Datagrams go out when a batch is full, or once all that is ready to run has run. */
  enqueue(data: Uint8Array, envelope?: Envelope, route?: Route): Promise<void> | void {
    if (data.length > MAX_UDP_PAYLOAD) return this.#handlers.onError(tooLong(data), route);
    if (this.#closed) return;
    this.#unsent.push({ data: copyOf(data), envelope, route });
    if (this.#unsent.length >= BATCH_SIZE) this.#sendWhatFits();
    else if (!this.#sendScheduled) {
      this.#sendScheduled = true;
      defer(() => {
        this.#sendScheduled = false;
        this.#sendWhatFits();
      });
    }
    if (this.#unsent.length >= MAX_UNSENT) return this.flush();
  }

  #sendWhatFits(): void {
    while (this.#unsent.length > 0 && !this.#blocked && !this.#closed) {
      const count = batch.send(this.#fd, this.#unsent, this.#sendsRuns);
      if (this.#sendsRuns && RUN_REFUSALS.includes(-count)) this.#sendsRuns = false;
      else if (count === -C.EAGAIN) {
        this.#blocked = Promise.withResolvers();
        watch(this.#fd, READABLE | WRITABLE, this);
      } else if (count < 0) this.#handlers.onError(systemError(count), this.#unsent.shift()!.route);
      else for (const { data } of this.#unsent.splice(0, count)) recycle(data);
    }
  }

  async flush(): Promise<void> {
    this.#sendWhatFits();
    while (this.#blocked) await this.#blocked.promise;
  }

  close(): void {
    if (this.#closed) return;
    this.#sendWhatFits();
    this.#closed = true;
    closeDescriptor(this.#fd);
    this.#blocked = void this.#blocked?.resolve();
  }
}

export const openUdp: OpenUdp = (spec, handlers) => new BatchedSocket(spec, handlers);
