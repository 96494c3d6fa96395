import { LARGE, MEDIUM, type Pool, SMALL } from "../../base/chunk.ts";

/** What has come for a channel and is yet to be read. It keeps copies. */
export interface Arrivals {
  add(bytes: Uint8Array): void;
  take(): Uint8Array | undefined;
}

export function datagramArrivals(): Arrivals {
  const queue: Uint8Array[] = [];
  return { add: (bytes) => queue.push(bytes.slice()), take: () => queue.shift() };
}

interface Block {
  readonly pool: Pool;
  readonly bytes: Uint8Array<ArrayBuffer>;
  length: number;
}

/** Packs a stream into pooled buffers, so that tiny frames pin no more than their credit. */
export class StreamArrivals implements Arrivals {
  readonly #blocks: Block[] = [];
  #queued = 0;

  add(bytes: Uint8Array): void {
    this.#queued += bytes.length;
    for (let at = 0; at < bytes.length;) {
      const block = this.#blockWithRoom();
      const room = block.bytes.length - block.length;
      const piece = at === 0 && bytes.length <= room ? bytes : bytes.subarray(at, at + room);
      block.bytes.set(piece, block.length);
      block.length += piece.length;
      at += piece.length;
    }
  }

  take(): Uint8Array | undefined {
    const block = this.#blocks.shift();
    this.#queued -= block?.length ?? 0;
    return block?.pool.chunkOf(block.bytes.buffer, block.length);
  }

  #blockWithRoom(): Block {
    const last = this.#blocks.at(-1);
    if (last && last.length < last.bytes.length) return last;
    const queued = this.#queued;
    const pool = queued <= SMALL.size ? SMALL : queued <= LARGE.size / 2 ? MEDIUM : LARGE;
    const block = { pool, bytes: new Uint8Array(pool.take()), length: 0 };
    this.#blocks.push(block);
    return block;
  }
}
