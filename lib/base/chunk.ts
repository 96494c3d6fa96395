// Reused read buffers. The owner of a chunk may `recycle` it once nothing refers to its bytes.
// That is optional: a chunk that is kept, sliced or dropped is left to the garbage collector.
import type { SocketAddress } from "./endpoint.ts";
import { type Batch, type ChunkOrBatch, footprintOf, isChunk } from "./batch.ts";

/** Where a chunk came from. */
export interface Origin {
  readonly remote: SocketAddress;
  /** The address that it was sent to, which may be a group. */
  readonly local: SocketAddress;
  readonly interfaceName?: string;
}

const HOME = Symbol("home");
const ORIGIN = Symbol("origin");

type Chunk = Uint8Array & { [HOME]?: Pool; [ORIGIN]?: Origin };

export class Pool {
  readonly #spare: ArrayBuffer[] = [];

  constructor(readonly size: number, readonly maxSpare: number) {}

  take(): ArrayBuffer {
    return this.#spare.pop() ?? new ArrayBuffer(this.size);
  }

  /** The start of a taken buffer, as a chunk that `recycle` will bring back here. */
  chunkOf(buffer: ArrayBuffer, length: number): Uint8Array {
    const chunk: Chunk = new Uint8Array(buffer, 0, length);
    chunk[HOME] = this;
    return chunk;
  }

  giveBack(buffer: ArrayBuffer): void {
    if (this.#spare.length < this.maxSpare) this.#spare.push(buffer);
  }
}

// A reader takes a full buffer to mean that more is waiting. Messages of exactly 16 or 64 KiB are
// common, so no size is a power of two.
export const IDLE = new Pool(500, 512);
const TINY = new Pool(2_000, 512);
export const SMALL = new Pool(17_000, 128);
export const MEDIUM = new Pool(67_000, 64);
export const LARGE = new Pool(527_000, 16);

export function recycle(chunk: Chunk): void {
  const home = chunk[HOME];
  if (!home) return;
  chunk[HOME] = undefined;
  home.giveBack(chunk.buffer as ArrayBuffer);
}

/** A recyclable copy, for passing on bytes that were only borrowed. */
export function copyOf(bytes: Chunk): Uint8Array {
  const { length } = bytes;
  const pool = length <= TINY.size
    ? TINY
    : length <= SMALL.size
    ? SMALL
    : length <= MEDIUM.size
    ? MEDIUM
    : LARGE;
  const copy = length > pool.size ? new Uint8Array(length) : pool.chunkOf(pool.take(), length);
  copy.set(bytes);
  return withOrigin(copy, bytes[ORIGIN]);
}

/** Trades an owned chunk for one that pins little more memory than its length. */
export function compact(chunk: Chunk): Uint8Array {
  if (chunk.length * 2 > chunk.buffer.byteLength) return chunk;
  const copy = withOrigin(chunk.slice(), chunk[ORIGIN]);
  recycle(chunk);
  return copy;
}

export function originOf(chunk: Chunk): Origin | undefined {
  return chunk[ORIGIN];
}

export function withOrigin(chunk: Chunk, origin: Origin | undefined): Uint8Array {
  if (origin) chunk[ORIGIN] = origin;
  return chunk;
}

/** Views of at most `size` bytes that cover the chunk. An empty chunk is one empty piece. */
export function* piecesOf(chunk: Chunk, size: number): Generator<Uint8Array> {
  for (let start = 0; start === 0 || start < chunk.length; start += size) {
    yield withOrigin(chunk.subarray(start, start + size), chunk[ORIGIN]);
  }
}

export function release(data: ChunkOrBatch): void {
  if (isChunk(data)) recycle(data);
  else data.release();
}

/** Datagrams of one source, in order. It owns them. */
export class DatagramBatch implements Batch {
  readonly length: number;

  constructor(readonly datagrams: Uint8Array[]) {
    this.length = datagrams.reduce((sum, { length }) => sum + length, 0);
  }

  get count(): number {
    return this.datagrams.length;
  }

  get footprint(): number {
    return this.datagrams.reduce((sum, datagram) => sum + footprintOf(datagram), 0);
  }

  unpack(): Uint8Array[] {
    return this.datagrams;
  }

  release(): void {
    for (const datagram of this.datagrams) recycle(datagram);
  }
}
