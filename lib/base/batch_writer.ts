import type { Batch, ChunkOrBatch } from "./batch.ts";

/** What lies under a writable. It is given one write at a time, and borrows until that settles. */
export interface BatchWriter {
  write(data: ChunkOrBatch): Promise<void> | void;
  /** Whether `write` may be given this batch. */
  takes(batch: Batch): boolean;
  closeWrite(): Promise<void> | void;
}

/** A writable of its own, for anything but the router. */
export function writableOver(
  batchWriter: BatchWriter,
  abort: () => void,
): WritableStream<Uint8Array> {
  return new WritableStream({
    write: (chunk) => batchWriter.write(chunk),
    close: () => batchWriter.closeWrite(),
    abort,
  });
}

/** A writable that serves one batchWriter after another. */
class Outlet {
  batchWriter?: BatchWriter;
  readonly writer = new WritableStream<ChunkOrBatch>({
    write: (data) => this.batchWriter!.write(data),
    close: () => this.batchWriter!.closeWrite(),
  }).getWriter();
}

const MAX_SPARE_OUTLETS = 128;
const spareOutlets: Outlet[] = [];

/** Writes to a batchWriter through a stream that it has only while writes are under way. */
export class BorrowingWriter {
  #outlet?: Outlet;

  constructor(readonly batchWriter: BatchWriter) {}

  write(data: ChunkOrBatch): Promise<void> {
    const outlet = this.#outlet ??= spareOutlets.pop() ?? new Outlet();
    outlet.batchWriter = this.batchWriter;
    return outlet.writer.write(data);
  }

  async close(): Promise<void> {
    await (this.#outlet ? this.#outlet.writer.close() : this.batchWriter.closeWrite());
  }

  /** Gives the stream back. Only for when every write has succeeded, and before `close`. */
  rest(): void {
    const outlet = this.#outlet!;
    this.#outlet = outlet.batchWriter = undefined;
    if (spareOutlets.length < MAX_SPARE_OUTLETS) spareOutlets.push(outlet);
  }
}
