/** What a source that is pushed to has for its reader. */
export interface Stock {
  /** The next chunk, which the reader will own. */
  take(): Uint8Array | undefined;
  /** Set once no more will come. With an `error` the readable fails, after the last chunk. */
  ending(): { readonly error?: unknown } | undefined;
}

/** A readable that holds nothing itself, so that its stock knows how much is waiting. */
export class Supply {
  readonly readable: ReadableStream<Uint8Array>;
  readonly #stock: Stock;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #wanted = false;

  constructor(stock: Stock) {
    this.#stock = stock;
    this.readable = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      pull: () => {
        this.#wanted = true;
        this.check();
      },
    }, { highWaterMark: 0 });
  }

  /** Gives a chunk straight to a reader that is waiting, and so has emptied the stock. */
  handOver(chunk: Uint8Array): boolean {
    if (!this.#wanted) return false;
    this.#wanted = false;
    this.#controller.enqueue(chunk);
    return true;
  }

  /** To be called when the stock has grown or ended. */
  check(): void {
    if (!this.#wanted) return;
    this.#wanted = false;
    const chunk = this.#stock.take();
    if (chunk) return this.#controller.enqueue(chunk);
    const ending = this.#stock.ending();
    if (!ending) this.#wanted = true;
    else if (ending.error) this.#controller.error(ending.error);
    else this.#controller.close();
  }
}
