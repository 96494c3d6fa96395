// Batches are the accelerator's way to move much data through the router in one step. An endpoint
// that has them offers a `BatchIo` beside its streams. Everything works without them.

/**
 * Several datagrams, or bytes that are still in the kernel. Only the router is given one, and it
 * unpacks it for every recipient that does not take it whole.
 */
export interface Batch {
  readonly length: number;
  /** How many chunks it counts as. */
  readonly count: number;
  /** The memory that it pins. */
  readonly footprint: number;
  /** Trades it for chunks, which the caller owns. */
  unpack(): Uint8Array[];
  release(): void;
}

export type ChunkOrBatch = Uint8Array | Batch;

export const isChunk = (data: ChunkOrBatch): data is Uint8Array => data instanceof Uint8Array;

export function footprintOf(data: ChunkOrBatch): number {
  return isChunk(data) ? data.buffer.byteLength : data.footprint;
}
