// node:tls between two wires. It is fed only when a reader is waiting, which is the backpressure,
// and it is never told that the wire below has ended, because it would call any ending clean.
import { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { MEDIUM, piecesOf, recycle } from "../../base/chunk.ts";
import type { Endpoint, PeerAddress, SocketAddress } from "../../base/endpoint.ts";
import { codeOf, Failure, ignore } from "../../base/errors.ts";
import { nextTurn, sleep } from "../../base/time.ts";
import { type Wire, wireEndpoint } from "../../base/wire.ts";
import { keepFreedMemory } from "../../os/heap.ts";
import { notSpoken } from "../handshake.ts";
import { Batch, MAX_BATCH_INPUT } from "./batch.ts";
import { asPeer, type CertificateDetails } from "./certificate.ts";
import { tlsFailure } from "./errors.ts";
import { RecordTracker } from "./records.ts";
import type { Chain } from "./trust.ts";

const MAX_HANDSHAKE_BYTES = 128 << 10;
/** The decrypter copies its input several times, which is cheapest while that stays in cache. */
const FEED_BYTES = 32 << 10;
const ALERT_WAIT_MS = 100;

export interface TlsDetails {
  /** As in `TLSv1.3`. */
  readonly version: string;
  readonly cipher: string;
  readonly alpn?: string;
  /** A client has none unless it was asked for one. */
  readonly peer?: CertificateDetails;
}

export class TlsWire implements Wire {
  readonly local: SocketAddress;
  remote: PeerAddress;
  /** Set by the end of the handshake. */
  details!: TlsDetails;
  /** The path that was verified, up to its root. With no verifying, what the peer sent. */
  chain: Chain = [];
  /** Called if the peer ends between records with no close_notify. What it throws, `read` does. */
  onBareEnd?: () => void;
  hasReceived = false;
  /** What node:tls takes for its socket. */
  readonly carrier: Duplex;
  readonly #inner: Endpoint;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #records = new RecordTracker();
  #socket?: TLSSocket;
  #arrived: Uint8Array[] = [];
  #ended = false;
  #failure?: unknown;
  #sending?: Promise<void>;
  #writeFailure?: unknown;
  #settleWrite = ignore;
  #gate?: PromiseWithResolvers<void>;
  #allArrived = false;
  #batch?: Batch;

  /** Owns `inner` from here on. */
  constructor(inner: Wire) {
    keepFreedMemory();
    this.#inner = wireEndpoint(inner, "TCP");
    this.#reader = this.#inner.readable.getReader();
    this.#writer = this.#inner.writable.getWriter();
    [this.local, this.remote] = [inner.local, inner.remote];
    const write = (bytes: Uint8Array, _: unknown, done: () => void) => {
      if (this.#batch) {
        this.#batch.add(bytes);
        return done();
      }
      this.#sending = this.#send(bytes).then(() => {
        this.#sending = undefined;
        done();
      });
    };
    this.carrier = new Duplex({ read: ignore, write });
    // node would destroy it on an error, before the alert that tells the peer why has gone out.
    this.carrier.destroy = () => this.carrier;
  }

  async #send(bytes: Uint8Array): Promise<void> {
    try {
      if (this.#gate) await this.#gate.promise;
      await this.#writer.write(bytes);
    } catch (error) {
      this.#writeFailure ??= error;
      this.#settleWrite();
    }
  }

  /** Feeds the handshake until `secured` gives a socket, or fails. */
  async handshake(secured: Promise<TLSSocket>): Promise<TLSSocket> {
    secured.then((socket) => this.#adopt(socket), (error) => this.#failure ??= tlsFailure(error));
    while (true) {
      await nextTurn();
      if (this.#socket) break;
      if (!this.#records.looksLikeTls) {
        throw notSpoken("TLS", Uint8Array.from(this.#records.opening));
      }
      if (this.#failure) throw await this.#flush().then(() => this.#failure);
      if (this.#records.total > MAX_HANDSHAKE_BYTES) {
        throw new Failure("the TLS handshake is larger than 128 KiB");
      }
      if (await this.#feed()) continue;
      const hint = this.#records.total === 0 ? "; it may not speak TLS" : "";
      const code = this.#records.total === 0 ? "ENODATA" : "ECONNABORTED";
      throw new Failure(`the peer closed during the TLS handshake${hint}`, code);
    }
    return this.#socket;
  }

  /** Records the path by which the peer was verified. */
  vouchedBy(path: Chain): void {
    this.chain = path;
    this.remote = { ...this.remote, certificate: asPeer(path[0]) };
  }

  /** Keeps back what is encrypted from now on, until `releaseOutput` or the next write. */
  holdOutput(): void {
    this.#gate = Promise.withResolvers();
  }

  releaseOutput(): Promise<void> {
    this.#openGate();
    return this.#flush();
  }

  #openGate(): void {
    this.#gate?.resolve();
    this.#gate = undefined;
  }

  #adopt(socket: TLSSocket): void {
    this.#socket = socket
      .on("data", (bytes: Uint8Array) => this.#arrived.push(bytes))
      .on("end", () => this.#ended = true)
      .on("error", (error) => {
        this.#failure ??= tlsFailure(error);
        this.#settleWrite();
      })
      .on("close", () => this.#settleWrite());
  }

  /** Passes one read to the decrypter, which copies it. False at the end of the wire. */
  async #feed(): Promise<boolean> {
    const { value: bytes } = await this.#reader.read();
    if (!bytes) return false;
    this.#records.see(bytes);
    for (const piece of piecesOf(bytes, FEED_BYTES)) this.carrier.push(piece);
    while (this.carrier.readableLength > 0 && !this.carrier.destroyed) await nextTurn();
    recycle(bytes);
    return true;
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#arrived.length === 0) {
      // node tells of an end or an error a tick late.
      await new Promise((resolve) => process.nextTick(resolve));
      if (this.#arrived.length > 0) break;
      if (this.#failure) throw this.#failure;
      if (this.#ended) return null;
      if (await this.#feed()) continue;
      await nextTurn();
      if (this.#ended || this.#failure || this.#arrived.length > 0) continue;
      // The socket tells of a reset once, and a write may have been the first to hear.
      if (codeOf(this.#writeFailure) === "ECONNRESET") throw this.#writeFailure;
      if (!this.#records.betweenRecords) {
        throw new Failure("the connection ended inside a TLS record, so data is missing");
      }
      this.#ended = true;
      this.onBareEnd?.();
    }
    this.hasReceived = true;
    let count = 0;
    while (this.#arrived.length > 0 && count < buffer.length) {
      const [first] = this.#arrived;
      const room = buffer.length - count;
      buffer.set(first.length > room ? first.subarray(0, room) : first, count);
      if (first.length > room) this.#arrived[0] = first.subarray(room);
      else this.#arrived.shift();
      count += Math.min(first.length, room);
    }
    return count;
  }

  /** Waits until all that has been encrypted is in the wire below. */
  async #flush(): Promise<void> {
    // node hands it over in a microtask.
    await undefined;
    while (this.#sending) await this.#sending;
  }

  async #complete(start: (socket: TLSSocket, done: () => void) => void): Promise<void> {
    const socket = this.#socket!;
    this.#openGate();
    if (!socket.destroyed && !this.#writeFailure && !this.#failure) {
      await new Promise<void>((resolve) => start(socket, this.#settleWrite = resolve));
    }
    await this.#flush();
    const batch = this.#batch;
    this.#batch = undefined;
    if (batch) await batch.sendWith((records) => this.#send(records));
    // On TLS 1.3 a server refuses a client after the handshake, and its alert says why.
    if (this.#writeFailure && !this.hasReceived) await sleep(ALERT_WAIT_MS);
    const failure = this.#failure ?? (this.#allArrived ? undefined : this.#writeFailure);
    if (failure) throw failure;
  }

  async write(bytes: Uint8Array): Promise<number> {
    const taken = bytes.subarray(0, MAX_BATCH_INPUT);
    if (taken.length > MEDIUM.size && !this.#sending) this.#batch = new Batch();
    await this.#complete((socket, done) => socket.write(taken, done));
    if (this.#socket!.destroyed) throw new Failure("the connection is closed", "EPIPE");
    return taken.length;
  }

  /** Sends close_notify and no FIN, which many proxies would take for the end of both directions. */
  closeWrite(): Promise<void> {
    this.#allArrived = this.#inner.backlog!() === 0 && !this.#writeFailure;
    return this.#complete((socket, done) => socket.end(done));
  }

  backlog(): number {
    const backlog = this.#inner.backlog!();
    // A peer that has left resets at our close_notify, which loses nothing.
    return this.#allArrived ? Math.max(backlog, 0) : backlog;
  }

  close(): void {
    this.#inner.close();
    this.#release();
  }

  reset(): void {
    this.#inner.reset();
    this.#release();
  }

  #release(): void {
    this.#openGate();
    Duplex.prototype.destroy.call(this.carrier);
  }
}
