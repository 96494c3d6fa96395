// TLS between two wires. node:tls makes the handshake, and `Cipher` then takes over its session. Neither
// is told that the wire below has ended, because node would call any ending clean.
import { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { LARGE, MEDIUM, piecesOf, Pool, SMALL } from "../../base/chunk.ts";
import type { Endpoint, PeerAddress, SocketAddress } from "../../base/endpoint.ts";
import { codeOf, Failure, ignore } from "../../base/errors.ts";
import { nextTurn, sleep } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { keepFreedMemory } from "../../os/heap.ts";
import { notSpoken } from "../handshake.ts";
import { asPeer, type CertificateDetails } from "./certificate.ts";
import { Cipher, PIECE_BYTES } from "./cipher.ts";
import { Ciphertext } from "./ciphertext.ts";
import { TlsEndpoint } from "./endpoint.ts";
import { tlsFailure } from "./errors.ts";
import { MAX_RECORD } from "./records.ts";
import type { Chain } from "./trust.ts";

const MAX_HANDSHAKE_BYTES = 128 << 10;
const ALERT_WAIT_MS = 100;
/** For the records of one large write, with their headers and tags. One send is far cheaper than many. */
const JOINED = new Pool(LARGE.size + 4096, 4);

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
  readonly #below: Ciphertext;
  /** Set by the end of the handshake. */
  #cipher!: Cipher;
  /** What node:tls has reported. */
  #failure?: unknown;
  #unwritten = 0;
  #allArrived = false;
  #endSent = false;
  #closed = false;

  /** Owns `inner` from here on. */
  constructor(inner: Wire) {
    keepFreedMemory();
    this.#below = new Ciphertext(inner);
    [this.local, this.remote] = [inner.local, inner.remote];
    const write = (bytes: Uint8Array, _: unknown, done: () => void) => {
      this.#below.sendUnlessHeld(bytes);
      done();
    };
    this.carrier = new Duplex({ read: ignore, write });
    // node would destroy it on an error, before the alert that tells the peer why has gone out.
    this.carrier.destroy = () => this.carrier;
  }

  /** Feeds the handshake until `secured` gives a socket, or fails. */
  async handshake(secured: Promise<TLSSocket>): Promise<TLSSocket> {
    const [below, { records }] = [this.#below, this.#below];
    const fail = (error: unknown) => this.#failure ??= tlsFailure(error);
    let socket: TLSSocket | undefined;
    secured.then((given) => socket = given.on("error", fail), fail);
    while (true) {
      await nextTurn();
      if (socket) break;
      if (!records.looksLikeTls) throw notSpoken("TLS", Uint8Array.from(records.opening));
      if (this.#failure) throw await below.flush().then(() => this.#failure);
      if (records.total > MAX_HANDSHAKE_BYTES) {
        throw new Failure("the TLS handshake is larger than 128 KiB");
      }
      if (below.waiting === 0 && !below.add(await below.read())) {
        const hint = records.total === 0 ? "; it may not speak TLS" : "";
        const code = records.total === 0 ? "ENODATA" : "ECONNABORTED";
        throw new Failure(`the peer closed during the TLS handshake${hint}`, code);
      }
      const piece = below.peek(PIECE_BYTES);
      this.carrier.push(piece.slice());
      below.release(piece);
    }
    if (this.#closed) throw closedError();
    this.#cipher = new Cipher(socket);
    this.#cipher.failure = this.#failure;
    return socket;
  }

  /** Records the path by which the peer was verified. */
  vouchedBy(path: Chain): void {
    this.chain = path;
    this.remote = { ...this.remote, certificate: asPeer(path[0]) };
  }

  /** Keeps back what is encrypted from now on, until `releaseOutput` or the next write. */
  holdOutput(): void {
    this.#below.hold();
  }

  async releaseOutput(): Promise<void> {
    await this.#below.send(this.#cipher.output());
  }

  endpoint(protocol: string): Endpoint {
    return new TlsEndpoint(this, protocol);
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (true) {
      if (this.#needsInput && !this.#below.add(await this.#below.read())) await this.#endBelow();
      const count = this.#decryptInto(buffer);
      if (count !== 0) return count;
    }
  }

  /** The next chunk, which the caller will own, or nothing at the end. */
  async readChunk(): Promise<Uint8Array | undefined> {
    const below = this.#below;
    while (true) {
      if (this.#needsInput && !below.add(await below.read())) await this.#endBelow();
      const most = below.waiting + (below.records.betweenRecords ? 0 : MAX_RECORD);
      const pool = most <= SMALL.size ? SMALL : most <= MEDIUM.size ? MEDIUM : LARGE;
      const buffer = pool.take();
      const count = this.#decryptInto(new Uint8Array(buffer));
      if (count) return pool.chunkOf(buffer, count);
      pool.giveBack(buffer);
      if (count === null) return undefined;
    }
  }

  get #needsInput(): boolean {
    const { overflow, ended, failure } = this.#cipher;
    return this.#below.waiting === 0 && overflow.length === 0 && !ended && !failure;
  }

  /** Null at the end, and 0 if more must be read first. */
  #decryptInto(buffer: Uint8Array): number | null {
    if (this.#closed) return null;
    const [cipher, below] = [this.#cipher, this.#below];
    let count = 0;
    if (cipher.overflow.length > 0) count = takeInto(buffer, cipher.overflow);
    while (below.waiting > 0 && cipher.overflow.length === 0 && !cipher.ended && !cipher.failure) {
      const piece = below.peek(PIECE_BYTES);
      if (count > 0 && count + piece.length + MAX_RECORD > buffer.length) break;
      const added = cipher.decrypt(piece, count === 0 ? buffer : buffer.subarray(count));
      below.release(piece);
      count += added;
      // What comes with data can wait for the next write. An alert comes with none.
      const reply = added === 0 && cipher.output();
      if (reply && reply.length > 0) below.sendUnlessHeld(reply);
    }
    this.hasReceived ||= count > 0;
    if (count === 0 && cipher.failure) throw cipher.failure;
    return count === 0 && cipher.ended ? null : count;
  }

  async #endBelow(): Promise<void> {
    // The socket tells of a reset once, and a write may have been the first to hear.
    await nextTurn();
    if (this.#closed) return;
    const { writeFailure, records } = this.#below;
    if (codeOf(writeFailure) === "ECONNRESET") throw writeFailure;
    if (!records.betweenRecords) {
      throw new Failure("the connection ended inside a TLS record, so data is missing");
    }
    this.#cipher.ended = true;
    this.onBareEnd?.();
  }

  async write(bytes: Uint8Array): Promise<number> {
    const writing = this.writeAll(bytes);
    if (writing) await writing;
    return bytes.length;
  }

  /** Borrows the bytes. There is nothing to wait for if the wire below takes them at once. */
  writeAll(bytes: Uint8Array): Promise<void> | void {
    if (bytes.length > PIECE_BYTES || bytes.length === 0) return this.#writeJoined(bytes);
    const sending = this.#mayWrite ? this.#below.send(this.#cipher.encrypt(bytes)) : undefined;
    if (sending || !this.#mayWrite) return this.#settle(sending);
  }

  async #writeJoined(bytes: Uint8Array): Promise<void> {
    const buffer = JOINED.take();
    const joined = new Uint8Array(buffer);
    for (let at = 0; at < bytes.length && this.#mayWrite; at += LARGE.size) {
      let length = 0;
      for (const piece of piecesOf(bytes.subarray(at, at + LARGE.size), PIECE_BYTES)) {
        const records = this.#cipher.encrypt(piece);
        joined.set(records, length);
        length += records.length;
        // This frees it now, so that the next piece gets memory that is still in cache.
        records.buffer.transfer(0);
      }
      this.#unwritten = Math.max(bytes.length - at - LARGE.size, 0);
      await this.#below.send(joined.subarray(0, length));
    }
    if (this.#mayWrite) JOINED.giveBack(buffer);
    else await this.#settle();
  }

  get #mayWrite(): boolean {
    return !this.#closed && !this.#endSent && !this.#below.writeFailure && !this.#cipher.failure;
  }

  async #settle(sending?: Promise<void> | void): Promise<void> {
    await sending;
    await this.#raiseFailure();
    if (this.#closed || this.#endSent) throw closedError();
  }

  async #raiseFailure(): Promise<void> {
    // On TLS 1.3 a server refuses a client after the handshake, and its alert says why.
    if (this.#below.writeFailure && !this.hasReceived) await sleep(ALERT_WAIT_MS);
    const failure = this.#cipher.failure ?? (!this.#allArrived && this.#below.writeFailure);
    if (failure) throw failure;
  }

  /** Sends close_notify and no FIN, which many proxies would take for the end of both directions. */
  async closeWrite(): Promise<void> {
    this.#allArrived = this.#below.endpoint.backlog!() === 0 && !this.#below.writeFailure;
    const sending = this.#mayWrite && this.#below.send(this.#cipher.closeNotify());
    this.#endSent = true;
    await sending;
    await this.#raiseFailure();
  }

  backlog(): number {
    if (this.#closed) return -1;
    const backlog = this.#below.endpoint.backlog!();
    // A peer that has left resets at our close_notify, which loses nothing.
    if (backlog < 0) return this.#allArrived ? 0 : backlog;
    return backlog + this.#unwritten;
  }

  close(): void {
    this.#below.endpoint.close();
    this.#release();
  }

  reset(): void {
    this.#below.endpoint.reset();
    this.#release();
  }

  #release(): void {
    this.#closed = true;
    Duplex.prototype.destroy.call(this.carrier);
  }
}

const closedError = () => new Failure("the connection is closed", "EPIPE");

/** Moves what fits of the first of the chunks. */
function takeInto(buffer: Uint8Array, chunks: Uint8Array[]): number {
  const part = chunks[0].subarray(0, buffer.length);
  buffer.set(part);
  if (part.length < chunks[0].length) chunks[0] = chunks[0].subarray(part.length);
  else chunks.shift();
  return part.length;
}
