// What crosses the router: a chunk, or a parcel that saves the cost of several.

/**
 * Datagrams that came together, or bytes that are still in the kernel. Only the router is given
 * one, and it unpacks it for every listener that does not take it whole.
 */
export interface Parcel {
  readonly length: number;
  /** How many chunks it counts as. */
  readonly count: number;
  /** The memory that it pins. */
  readonly footprint: number;
  /** Trades it for chunks, which the caller owns. */
  unpack(): Uint8Array[];
  release(): void;
}

export type Cargo = Uint8Array | Parcel;

export const isChunk = (cargo: Cargo): cargo is Uint8Array => cargo instanceof Uint8Array;

export function footprintOf(cargo: Cargo): number {
  return isChunk(cargo) ? cargo.buffer.byteLength : cargo.footprint;
}
