/** Work that is under way, and that someone will wait for. */
export class Tasks {
  #count = 0;
  #waiting: (() => void)[] = [];

  /** The caller handles a rejection. */
  add<Result>(work: Promise<Result>): Promise<Result> {
    this.#count++;
    work.then(this.#finishOne, this.#finishOne);
    return work;
  }

  /** Resolves once none is left, counting what is added meanwhile. */
  async untilDone(): Promise<void> {
    while (this.#count > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  readonly #finishOne = (): void => {
    if (--this.#count === 0) { for (const wake of this.#waiting.splice(0)) wake(); }
  };
}
