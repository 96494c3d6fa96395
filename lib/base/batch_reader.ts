import type { Batch, ChunkOrBatch } from "./batch.ts";

/** A socket or a queue that is told when data arrives, and keeps it until it is taken. */
export interface BatchSource {
  /** The next chunk, which the caller will own, or nothing if none is waiting. */
  take(): Uint8Array | undefined;
  /** Tried before `take` when the router reads. */
  takeBatch?(): Batch | undefined;
  /** Set once no more will come. With an `error`, reading fails after the last chunk. */
  ending(): { readonly error?: unknown } | undefined;
}

/** The result of a read, shaped like that of a stream's reader. It has a value unless it is done. */
export interface Reading {
  readonly done: boolean;
  readonly value?: ChunkOrBatch;
}

const DONE: Reading = { done: true };

/**
 * Reads a source, either as a stream of chunks or, for the router, by `read`. It queues nothing
 * itself, so the source always knows how much is waiting.
 */
export class BatchReader {
  readonly #source: BatchSource;
  #readable?: ReadableStream<Uint8Array>;
  /** Set while the stream's reader is waiting. */
  #controller?: ReadableStreamDefaultController<Uint8Array>;
  /** Set while a call of `read` is waiting. */
  #resolve?: (reading: Reading | Promise<Reading>) => void;

  constructor(source: BatchSource) {
    this.#source = source;
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.#readable ??= new ReadableStream({
      pull: (controller) => {
        this.#controller = controller;
        this.check();
      },
    }, { highWaterMark: 0 });
  }

  get hasOwnStream(): boolean {
    return this.#readable !== undefined;
  }

  /** In place of `readable`. One call at a time. */
  read(): Promise<Reading> {
    const reading = this.#next();
    return reading ? Promise.resolve(reading) : new Promise((resolve) => this.#resolve = resolve);
  }

  /** The source calls this when it has new data, or has ended. */
  check(): void {
    if (this.#controller) return this.#feedStream(this.#controller);
    const reading = this.#resolve && this.#next();
    if (reading) this.#resolve = void this.#resolve!(reading);
  }

  #next(): Reading | Promise<never> | undefined {
    const value = this.#source.takeBatch?.() ?? this.#source.take();
    if (value) return { done: false, value };
    const ending = this.#source.ending();
    return ending && (ending.error ? Promise.reject(ending.error) : DONE);
  }

  #feedStream(controller: ReadableStreamDefaultController<Uint8Array>): void {
    // Cleared first, because `take` may call `check` again.
    this.#controller = undefined;
    const chunk = this.#source.take();
    if (chunk) return controller.enqueue(chunk);
    const ending = this.#source.ending();
    if (!ending) this.#controller = controller;
    else if (ending.error) controller.error(ending.error);
    else controller.close();
  }
}
