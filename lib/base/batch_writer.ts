import type { Batch, ChunkOrBatch } from "./batch.ts";

/** Writes chunks and batches. It is given one write at a time, and borrows until that settles. */
export interface BatchWriter {
  write(data: ChunkOrBatch): Promise<void> | void;
  /** Whether `write` may be given this batch. */
  takes(batch: Batch): boolean;
  closeWrite(): Promise<void> | void;
}

/** The same writer as a stream of chunks. */
export function writableOver(
  writer: BatchWriter,
  abort: () => void,
): WritableStream<Uint8Array> {
  return new WritableStream({
    write: (chunk) => writer.write(chunk),
    close: () => writer.closeWrite(),
    abort,
  });
}

/** Lets several sources write to one `BatchWriter`, in turn. After a failure, every call fails. */
export class WriteQueue {
  /** The last write, until it has succeeded. */
  #last?: Promise<void>;

  constructor(readonly target: BatchWriter) {}

  write(data: ChunkOrBatch): Promise<void> | void {
    if (this.#last) return this.#track(this.#last.then(() => this.target.write(data)));
    try {
      const writing = this.target.write(data);
      if (writing) return this.#track(writing);
    } catch (error) {
      return this.#track(Promise.reject(error));
    }
  }

  async close(): Promise<void> {
    if (this.#last) await this.#last;
    await this.target.closeWrite();
  }

  #track(writing: Promise<void>): Promise<void> {
    const last = writing.then(() => {
      if (this.#last === last) this.#last = undefined;
    });
    return this.#last = last;
  }
}
