// What datagram transports share: the contract of a socket, and the endpoint made for each peer.
import { DatagramBatch, type Origin, recycle } from "../../base/chunk.ts";
import {
  type BatchIo,
  type Endpoint,
  formatSocketAddress,
  nextEndpointId,
  type SocketAddress,
} from "../../base/endpoint.ts";
import { type BatchWriter, writableOver } from "../../base/batch_writer.ts";
import { type Batch, type ChunkOrBatch, isChunk } from "../../base/batch.ts";
import { BatchReader, type BatchSource } from "../../base/batch_reader.ts";

/** The addresses that a datagram came between, and how to answer it. */
export interface Route extends Origin {
  /** The same for all datagrams between one pair of addresses. */
  readonly key: string;
  /** Borrows `data` until the result settles. */
  reply(data: Uint8Array): Promise<void> | void;
}

export interface DatagramHandlers {
  /** Owns `data`. A socket that must lose nothing reads no more until the result resolves. */
  onDatagram(data: Uint8Array, route: Route): Promise<void> | void;
  /** A send along `route` failed; without one, a send to the socket's own peer. */
  onError(error: unknown, route?: Route): void;
}

export interface DatagramSocket {
  readonly local: SocketAddress;
  /** Whether it moves many datagrams a call, so that its peers offer batches to the router. */
  readonly batches?: boolean;
  /** Sends to the peer that the socket was opened for. Borrows `data` until the result settles. */
  send(data: Uint8Array): Promise<void> | void;
  /** Resolves once the kernel has all that was sent. */
  flush(): Promise<void> | void;
  close(): void;
}

const MAX_QUEUED_FOR_PEER = 4 << 20;
const MAX_QUEUED_FOR_ALL = 16 << 20;
/** Every peer may queue this much, so that stalled ones cannot starve the rest. */
const RESERVE_FOR_PEER = 8 << 10;
const MAX_BATCH = 32;
const BOOKKEEPING_BYTES = 128;
const SOON = Promise.resolve();
let queuedForAll = 0;

const costOf = (data: Uint8Array) => data.buffer.byteLength + BOOKKEEPING_BYTES;

interface PeerLink extends Origin, Pick<DatagramSocket, "batches" | "send" | "flush" | "close"> {
  readonly protocol: string;
  /** Whether a full queue holds the socket up, as it must for Unix datagrams, or drops. */
  readonly lossless: boolean;
  warn(message: string): void;
}

/** One peer of a datagram socket, with a bounded queue of what it has sent. */
export class DatagramPeer implements Endpoint, BatchIo, BatchSource, BatchWriter {
  readonly id = nextEndpointId();
  readonly framing = "datagram";
  readonly batchReader: BatchReader = new BatchReader(this);
  readonly #link: PeerLink;
  readonly #queue: Uint8Array[] = [];
  #writable?: WritableStream<Uint8Array>;
  #queued = 0;
  #ending?: { error?: unknown };
  #onRoom?: () => void;
  #closed = false;

  constructor(link: PeerLink) {
    this.#link = link;
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.batchReader.readable;
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= writableOver(this, () => this.close());
  }

  get batchIo(): BatchIo | undefined {
    const usesStreams = this.#writable || this.batchReader.hasOwnStream;
    return this.#link.batches && !usesStreams ? this : undefined;
  }

  get batchWriter(): BatchWriter {
    return this;
  }

  takes(batch: Batch): boolean {
    return batch instanceof DatagramBatch;
  }

  write(data: ChunkOrBatch): Promise<void> | void {
    if (!isChunk(data)) return this.#writeFrom(0, (data as DatagramBatch).datagrams);
    if (this.#ending) throw this.#ending.error ?? new Error("the socket is closed");
    return this.#link.send(data);
  }

  #writeFrom(start: number, datagrams: Uint8Array[]): Promise<void> | void {
    for (let at = start; at < datagrams.length; at++) {
      const sending = this.write(datagrams[at]);
      if (sending) return sending.then(() => this.#writeFrom(at + 1, datagrams));
    }
  }

  closeWrite(): Promise<void> | void {
    return this.#link.flush();
  }

  ending(): { error?: unknown } | undefined {
    return this.#ending;
  }

  get protocol(): string {
    return this.#link.protocol;
  }

  get local(): SocketAddress {
    return this.#link.local;
  }

  get remote(): SocketAddress {
    return this.#link.remote;
  }

  receive(data: Uint8Array): Promise<void> | void {
    if (this.#ending) return;
    const full = this.#queued >= MAX_QUEUED_FOR_PEER ||
      (queuedForAll >= MAX_QUEUED_FOR_ALL && this.#queued >= RESERVE_FOR_PEER);
    if (full && !this.#link.lossless) {
      const from = formatSocketAddress(this.remote);
      this.#link.warn(`dropping datagrams from ${from}: they come faster than they are taken`);
      return recycle(data);
    }
    // The reader is told after the socket has queued all that it read, so that those form one batch.
    if (this.#queue.push(data) === 1) SOON.then(() => this.batchReader.check());
    this.#account(costOf(data));
    if (full) return new Promise((resolve) => this.#onRoom = resolve);
  }

  #account(bytes: number): void {
    if (this.#closed) return;
    this.#queued += bytes;
    queuedForAll += bytes;
    if (bytes < 0) this.#onRoom?.();
  }

  takeBatch(): Batch | undefined {
    if (this.#queue.length < 2) return undefined;
    const datagrams = this.#queue.splice(0, MAX_BATCH);
    this.#account(-datagrams.reduce((sum, data) => sum + costOf(data), 0));
    return new DatagramBatch(datagrams);
  }

  take(): Uint8Array | undefined {
    const data = this.#queue.shift();
    if (data) this.#account(-costOf(data));
    return data;
  }

  /** Fails the readable, once what is queued has been read. */
  fail(error: unknown): void {
    this.#ending ??= { error };
    this.batchReader.check();
  }

  /** What is queued can still be read. */
  close(): void {
    if (this.#closed) return;
    this.#account(-this.#queued);
    this.#closed = true;
    this.fail(undefined);
    this.#link.close();
  }

  reset(): void {
    this.#queue.length = 0;
    this.close();
  }
}
