// A connected TCP socket of our own on Linux, as a wire and as an endpoint.
import { LARGE, MEDIUM, type Pool, SMALL } from "../../base/chunk.ts";
import {
  type BatchIo,
  type Endpoint,
  nextEndpointId,
  type SocketAddress,
} from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import { type BatchWriter, writableOver } from "../../base/batch_writer.ts";
import { type Batch, type ChunkOrBatch, isChunk } from "../../base/batch.ts";
import { BatchReader, type BatchSource } from "../../base/batch_reader.ts";
import { shareTurn } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { libc, orThrow, systemError } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";
import {
  closeUnshared,
  FAILED,
  ON_EDGE,
  PEER_ENDED,
  READABLE,
  URGENT,
  watch,
  type Watcher,
  WRITABLE,
} from "../../os/poller.ts";
import { armReset, disarmReset, unacknowledgedBytes } from "../../os/socket.ts";
import { stopPacing } from "../../os/socket_options.ts";
import { expectReply } from "./main_thread.ts";
import { SplicedBatch, type Splicer } from "./splice.ts";

/** After any of these, a short read no longer shows that there is nothing more to learn. */
const UNUSUAL = URGENT | PEER_ENDED | FAILED;
const WATCHED = READABLE | WRITABLE | URGENT | PEER_ENDED | ON_EDGE;
const ECONNRESET = 104;

const closedError = () => new Failure("the socket is closed");

export class LibcWire implements Wire, Watcher {
  closed = false;
  /** Whether a read may find something. */
  mayRead = false;
  /** Every unusual event so far. */
  unusual = 0;
  /** Told when `mayRead` is set. */
  batchReader?: BatchReader;
  cancelSettling?: () => void;
  #reader?: () => void;
  #writer?: () => void;
  #finSent = false;
  readonly #isArmed: boolean;

  /** Owns the descriptor, even if it throws. */
  constructor(
    readonly fd: number,
    readonly local: SocketAddress,
    readonly remote: SocketAddress,
    isArmed: boolean,
  ) {
    this.#isArmed = isArmed;
    try {
      this.renewEdge();
    } catch (error) {
      libc.close(fd);
      throw error;
    }
  }

  /** If the socket is readable already, the poller says so at its next look. */
  renewEdge(): void {
    watch(this.fd, WATCHED, this);
  }

  onEvents(events: number): void {
    this.unusual |= events & UNUSUAL;
    if (events & (WRITABLE | FAILED) && this.#writer) this.#writer = void this.#writer();
    if (events === WRITABLE) return;
    this.mayRead = true;
    if (this.#reader) this.#reader = void this.#reader();
    this.batchReader?.check();
  }

  /** For after a write that would have blocked, or while connecting. */
  untilWritable(): Promise<void> {
    return new Promise((resolve) => this.#writer = resolve);
  }

  /** A count or -errno, like `send`. */
  receive(buffer: Uint8Array): number {
    return libc.recv(this.fd, buffer as Uint8Array<ArrayBuffer>, BigInt(buffer.length), 0);
  }

  send(bytes: Uint8Array): number {
    return libc.send(this.fd, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), 0);
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    await shareTurn();
    // The number of a closed descriptor may be another's by now.
    while (!this.closed) {
      const count = this.receive(buffer);
      if (count !== -C.EAGAIN) return orThrow(count) || null;
      await new Promise<void>((resolve) => this.#reader = resolve);
    }
    throw closedError();
  }

  async write(bytes: Uint8Array): Promise<number> {
    while (!this.closed) {
      const count = this.send(bytes);
      if (count !== -C.EAGAIN) return orThrow(count);
      await this.untilWritable();
    }
    throw closedError();
  }

  closeWrite(): Promise<void> {
    if (!this.closed) this.#finSent = libc.shutdown(this.fd, C.SHUT_WR) === 0;
    return Promise.resolve();
  }

  backlog(): number {
    return this.closed ? -1 : unacknowledgedBytes(this.fd, this.#finSent);
  }

  reset(): void {
    if (!this.closed && !this.#isArmed) armReset(this.fd);
    this.#release();
  }

  close(): void {
    if (!this.closed && this.#isArmed) disarmReset(this.fd);
    this.#release();
  }

  #release(): void {
    if (this.closed) return;
    this.closed = true;
    this.cancelSettling?.();
    closeUnshared(this.fd);
    this.onEvents(FAILED);
  }

  endpoint(protocol: string): Endpoint {
    return new SocketEndpoint(this, protocol);
  }
}

/** This bounds the memory that stalled connections can pin. */
const MAX_LARGE_READERS = 16;
let largeReaders = 0;

const CLEAN_END = {};
/** Less than a full segment, which the pieces of a stream that comes fast are not. */
const SHORT_MESSAGE = 1_200;

/** A pool gives out the same buffer again and again, and a view is slow to make. */
let lastBuffer: ArrayBuffer | undefined;
let lastView: Uint8Array;

/**
 * Reads only when the poller has found something, so a waiting socket pins no buffer. It reads once
 * for each look, so a sender that is always ahead keeps nobody else waiting.
 */
class SocketEndpoint implements Endpoint, BatchIo, BatchSource, BatchWriter, Splicer {
  readonly id = nextEndpointId();
  readonly batchReader: BatchReader = new BatchReader(this);
  splices = true;
  readonly #wire: LibcWire;
  #writable?: WritableStream<Uint8Array>;
  #ending?: { error?: unknown };
  /** Whether the last read was a big one. */
  #isBulk = false;
  /** Whether the last read took a large buffer, and the next has yet to be asked for. */
  #holdsLarge = false;
  #unwritten = 0;
  #writeMetReset = false;
  #hasSentBulk = false;

  constructor(wire: LibcWire, readonly protocol: string) {
    this.#wire = wire;
    wire.batchReader = this.batchReader;
  }

  get framing(): "stream" {
    return "stream";
  }

  get local(): SocketAddress {
    return this.#wire.local;
  }

  get remote(): SocketAddress {
    return this.#wire.remote;
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.batchReader.readable;
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= writableOver(this, () => this.reset());
  }

  get batchIo(): BatchIo | undefined {
    return this.#writable || this.batchReader.hasOwnStream ? undefined : this;
  }

  get batchWriter(): BatchWriter {
    return this;
  }

  ending(): { error?: unknown } | undefined {
    return this.#wire.closed ? CLEAN_END : this.#ending;
  }

  #dropLarge(): void {
    if (this.#holdsLarge) largeReaders--;
    this.#holdsLarge = false;
  }

  takeBatch(): Batch | undefined {
    const wire = this.#wire;
    if (!this.#isBulk || !wire.mayRead || !this.splices || this.ending()) return undefined;
    const batch = SplicedBatch.from(wire.fd, this);
    if (typeof batch === "number") {
      // Urgent data stops a splice as if nothing were there, so `take` has the last word.
      if (batch < 0 && batch !== -C.EAGAIN) this.#ending = { error: systemError(batch) };
      return undefined;
    }
    this.#dropLarge();
    this.#noteRead(batch.length, true);
    return batch;
  }

  take(): Uint8Array | undefined {
    const wire = this.#wire;
    this.#dropLarge();
    if (!wire.mayRead || this.ending()) return undefined;
    const pool: Pool = !this.#isBulk ? SMALL : largeReaders < MAX_LARGE_READERS ? LARGE : MEDIUM;
    const buffer = pool.take();
    if (buffer !== lastBuffer) lastView = new Uint8Array(lastBuffer = buffer);
    const count = wire.receive(lastView);
    if (count > 0) {
      if ((this.#holdsLarge = pool === LARGE)) largeReaders++;
      this.#noteRead(count, count === pool.size);
      return pool.chunkOf(buffer, count);
    }
    pool.giveBack(buffer);
    // A reset is reported once. If a write got it, reading ends as if the stream were complete.
    const result = count === 0 && this.#writeMetReset ? -ECONNRESET : count;
    if (result === -C.EAGAIN) {
      wire.mayRead = false;
      // An end or a failure that was told of belonged to the descriptor's last owner.
      wire.unusual &= URGENT;
    } else this.#ending = result === 0 ? CLEAN_END : { error: systemError(result) };
    return undefined;
  }

  #noteRead(count: number, mayHaveMore: boolean): void {
    const wire = this.#wire;
    this.#isBulk = count >= SMALL.size;
    // What remains after the peer's end is no more than the kernel holds.
    wire.mayRead = (wire.unusual & ~URGENT) !== 0;
    if (!wire.mayRead && (mayHaveMore || wire.unusual)) wire.renewEdge();
  }

  takes(batch: Batch): boolean {
    return batch instanceof SplicedBatch;
  }

  write(data: ChunkOrBatch): Promise<void> | void {
    this.#unwritten = data.length;
    if (data.length < SHORT_MESSAGE) expectReply();
    else if (!this.#hasSentBulk && data.length >= SMALL.size) this.#beginBulk();
    if (!this.#writeWhatFits(data)) return this.#writeRest(data);
  }

  #beginBulk(): void {
    this.#hasSentBulk = true;
    if (!this.#wire.closed && isLoopback(this.remote.host)) stopPacing(this.#wire.fd);
  }

  /** True once all of it is written. */
  #writeWhatFits(data: ChunkOrBatch): boolean {
    const wire = this.#wire;
    if (wire.closed) throw closedError();
    while (this.#unwritten > 0) {
      const count = !isChunk(data)
        ? (data as SplicedBatch).moveTo(wire.fd)
        : wire.send(this.#unwritten < data.length ? data.subarray(-this.#unwritten) : data);
      if (count === -C.EAGAIN) return false;
      this.#writeMetReset ||= count === -ECONNRESET;
      this.#unwritten -= orThrow(count);
    }
    return true;
  }

  async #writeRest(data: ChunkOrBatch): Promise<void> {
    do await this.#wire.untilWritable(); while (!this.#writeWhatFits(data));
  }

  closeWrite(): Promise<void> {
    return this.#wire.closeWrite();
  }

  backlog(): number {
    const unacknowledged = this.#wire.backlog();
    return unacknowledged < 0 ? -1 : unacknowledged + this.#unwritten;
  }

  close(): void {
    this.#dropLarge();
    this.#wire.close();
  }

  reset(): void {
    this.#dropLarge();
    this.#wire.reset();
  }
}
