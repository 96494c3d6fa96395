import type { Cargo, Parcel } from "./batch.ts";

/** What lies under a writable. It is given one write at a time, and borrows until that settles. */
export interface Sink {
  write(cargo: Cargo): Promise<void> | void;
  /** Whether `write` may be given this parcel. */
  takes(parcel: Parcel): boolean;
  closeWrite(): Promise<void> | void;
}

/** A writable of its own, for anything but the router. */
export function writableOver(sink: Sink, abort: () => void): WritableStream<Uint8Array> {
  return new WritableStream({
    write: (chunk) => sink.write(chunk),
    close: () => sink.closeWrite(),
    abort,
  });
}

/** A writable that serves one sink after another. */
class Outlet {
  sink?: Sink;
  readonly writer = new WritableStream<Cargo>({
    write: (cargo) => this.sink!.write(cargo),
    close: () => this.sink!.closeWrite(),
  }).getWriter();
}

const MAX_SPARE_OUTLETS = 128;
const spareOutlets: Outlet[] = [];

/** Writes to a sink through a stream that it has only while writes are under way. */
export class BorrowingWriter {
  #outlet?: Outlet;

  constructor(readonly sink: Sink) {}

  write(cargo: Cargo): Promise<void> {
    const outlet = this.#outlet ??= spareOutlets.pop() ?? new Outlet();
    outlet.sink = this.sink;
    return outlet.writer.write(cargo);
  }

  async close(): Promise<void> {
    await (this.#outlet ? this.#outlet.writer.close() : this.sink.closeWrite());
  }

  /** Gives the stream back. Only for when every write has succeeded, and before `close`. */
  rest(): void {
    const outlet = this.#outlet!;
    this.#outlet = outlet.sink = undefined;
    if (spareOutlets.length < MAX_SPARE_OUTLETS) spareOutlets.push(outlet);
  }
}
