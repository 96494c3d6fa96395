// A TCP socket of the accelerator as an endpoint, which splices bulk data to another such socket.
import { type Batch, type ChunkOrBatch, isChunk } from "../../base/batch.ts";
import { BatchReader, type BatchSource } from "../../base/batch_reader.ts";
import { type BatchWriter, writableOver } from "../../base/batch_writer.ts";
import { LARGE, MEDIUM, type Pool, SMALL } from "../../base/chunk.ts";
import {
  type BatchIo,
  type Endpoint,
  nextEndpointId,
  type SocketAddress,
} from "../../base/endpoint.ts";
import { isLoopback } from "../../base/ip.ts";
import { orThrow, systemError } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";
import { URGENT } from "../../os/poller.ts";
import { stopPacing } from "../../os/socket_options.ts";
import { expectReply } from "./main_thread.ts";
import { SplicedBatch, type Splicer } from "./splice.ts";
import { closedError, LibcWire } from "./tcp_wire.ts";

/** The wire that the accelerator hands out. `wireEndpoint` makes a `SocketEndpoint` of it. */
export class AcceleratedWire extends LibcWire {
  endpoint(protocol: string): Endpoint {
    return new SocketEndpoint(this, protocol);
  }
}

const ECONNRESET = 104;

/** This bounds the memory that stalled connections can pin. */
const MAX_LARGE_READERS = 16;
let largeReaders = 0;

const CLEAN_END = {};
/** A write of less than a full segment is taken for a request, which may soon be answered. */
const SHORT_MESSAGE = 1_200;

/** A view of the last buffer is kept, since views are slow to make and a pool reuses its buffers. */
let lastBuffer: ArrayBuffer | undefined;
let lastView: Uint8Array;

/**
 * Reads only when the poller reports data, so a waiting socket holds no buffer. It reads once for
 * each report, so a fast sender cannot keep other sockets waiting.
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
      // Urgent data stops a splice as if nothing were there, so `take` then tries a plain read.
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
    // The kernel reports a reset once. If a write got it, the read shows only an end.
    const result = count === 0 && this.#writeMetReset ? -ECONNRESET : count;
    if (result === -C.EAGAIN) {
      wire.mayRead = false;
      // The socket is still open, so any end or failure was a stale event of an earlier socket.
      wire.unusual &= URGENT;
    } else this.#ending = result === 0 ? CLEAN_END : { error: systemError(result) };
    return undefined;
  }

  #noteRead(count: number, mayHaveMore: boolean): void {
    const wire = this.#wire;
    this.#isBulk = count >= SMALL.size;
    // After the peer's end, what the kernel still holds is read without waiting for the poller.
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
