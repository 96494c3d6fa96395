import type { Batch, ChunkOrBatch } from "./batch.ts";

/** What a source that is pushed to has for its reader. */
export interface BatchSource {
  /** The next chunk, which the reader will own. */
  take(): Uint8Array | undefined;
  /** Asked first for the router, which also takes batches. */
  takeBatch?(): Batch | undefined;
  /** Set once no more will come. With an `error` the readable fails, after the last chunk. */
  ending(): { readonly error?: unknown } | undefined;
}

/** With neither a value nor `done`, the reader asks again. */
export interface Reading {
  readonly done: boolean;
  readonly value?: ChunkOrBatch;
}

/** A readable that is lent for one read at a time. It never ends, and so can serve any source. */
class Inlet {
  controller!: ReadableStreamDefaultController<ChunkOrBatch | undefined>;
  readonly reader = new ReadableStream<ChunkOrBatch | undefined>({
    start: (controller) => void (this.controller = controller),
    // A pull that never settles is not repeated, which saves each read two promises.
    pull: () => new Promise(() => {}),
  }, { highWaterMark: 0 }).getReader();
}

/** A stream takes 2 kB, so a crowd waits for its data without one. */
const MAX_WAITING_INLETS = 256;
const spareInlets: Inlet[] = [];
let waitingInlets = 0;

function throughInlet(data: ChunkOrBatch): Promise<Reading> {
  const inlet = spareInlets.at(-1) ?? (spareInlets[0] = new Inlet());
  const reading = inlet.reader.read();
  inlet.controller.enqueue(data);
  return reading;
}

const [ASK_AGAIN, DONE] = [{ done: false }, { done: true }];

/** A readable that holds nothing itself, so that its source knows how much is waiting. */
export class BatchReader {
  readonly #source: BatchSource;
  #readable?: ReadableStream<Uint8Array>;
  /** Who waits: the reader of `readable`, or the router, with an inlet or without. */
  #controller?: ReadableStreamDefaultController<Uint8Array>;
  #inlet?: Inlet;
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

  /** For the router, in place of `readable`. One call at a time. */
  read(): Promise<Reading> {
    const data = this.#source.takeBatch?.() ?? this.#source.take();
    if (data) return throughInlet(data);
    const ending = this.#source.ending();
    if (ending) return ending.error ? Promise.reject(ending.error) : Promise.resolve(DONE);
    if (waitingInlets === MAX_WAITING_INLETS) return new Promise((go) => this.#resolve = go);
    waitingInlets++;
    return (this.#inlet = spareInlets.pop() ?? new Inlet()).reader.read();
  }

  /** Gives a chunk straight to a reader that is waiting, and so has emptied the source. */
  handOver(chunk: Uint8Array): boolean {
    const controller = this.#controller;
    if (!controller) return this.#answerRouter(chunk);
    this.#controller = undefined;
    controller.enqueue(chunk);
    return true;
  }

  #answerRouter(data: ChunkOrBatch | undefined): boolean {
    const [inlet, resolve] = [this.#inlet, this.#resolve];
    this.#inlet = this.#resolve = undefined;
    if (inlet) {
      inlet.controller.enqueue(data);
      spareInlets.push(inlet);
      waitingInlets--;
    } else if (resolve) resolve(data ? throughInlet(data) : ASK_AGAIN);
    else return false;
    return true;
  }

  /** To be called when the source has grown or ended. */
  check(): void {
    if (this.#controller) return this.#answerOwnReader(this.#controller);
    if (!this.#inlet && !this.#resolve) return;
    const data = this.#source.takeBatch?.() ?? this.#source.take();
    if (data || this.#source.ending()) this.#answerRouter(data);
  }

  #answerOwnReader(controller: ReadableStreamDefaultController<Uint8Array>): void {
    // Taking may lead back here.
    this.#controller = undefined;
    const chunk = this.#source.take();
    if (chunk) return controller.enqueue(chunk);
    const ending = this.#source.ending();
    if (!ending) this.#controller = controller;
    else if (ending.error) controller.error(ending.error);
    else controller.close();
  }
}
