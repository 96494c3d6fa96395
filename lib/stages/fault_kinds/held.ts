import { compact } from "../../base/chunk.ts";
import { type Flow, type Handler, untilStopped } from "../../base/stage.ts";
import { after } from "../../base/time.ts";

interface Held {
  readonly chunk: Uint8Array;
  readonly due: number;
}

const costOf = (chunk: Uint8Array) => chunk.buffer.byteLength + 512;

/** Chunks that are passed on when they fall due, or all at once when the fault is lifted. */
export class HeldChunks {
  readonly #flow: Flow;
  #queue: Held[] = [];
  /** How many at the front of the queue have gone. */
  #head = 0;
  #cost = 0;
  #releasing?: Promise<void>;
  #wake?: () => void;
  #onRoom?: () => void;

  /** Past `capacity` bytes the sender waits. Unless `inOrder`, a chunk may overtake others. */
  constructor(flow: Flow, readonly capacity: number, readonly inOrder: boolean) {
    this.#flow = flow;
    flow.onStop(() => this.#wake?.());
  }

  /** Owns the chunk. Resolves when there is room for another. */
  add(arrived: Uint8Array, due: number): Promise<void> | void {
    const [queue, chunk] = [this.#queue, compact(arrived)];
    let at = queue.length;
    while (!this.inOrder && at > this.#head && queue[at - 1].due > due) at--;
    queue.splice(at, 0, { chunk, due });
    this.#cost += costOf(chunk);
    if (at === this.#head) this.#wake?.();
    this.#releasing ??= this.#release();
    if (this.#cost > this.capacity) return new Promise((resolve) => this.#onRoom = resolve);
  }

  untilEmpty(): Promise<void> | undefined {
    return this.#releasing;
  }

  async #release(): Promise<void> {
    do {
      const { chunk, due } = this.#queue[this.#head];
      const left = due - performance.now();
      if (left > 0 && !this.#flow.isStopped) {
        await this.#pause(left);
        continue;
      }
      if (++this.#head * 2 >= this.#queue.length) {
        [this.#queue, this.#head] = [this.#queue.slice(this.#head), 0];
      }
      this.#cost -= costOf(chunk);
      if (this.#cost <= this.capacity) this.#onRoom?.();
      await this.#flow.pass(chunk);
    } while (this.#head < this.#queue.length);
    this.#releasing = undefined;
  }

  #pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = after(milliseconds, resolve);
      this.#wake = () => {
        cancel();
        resolve();
      };
    });
  }
}

/** Enough to read past a request, and so to notice that its sender has left. */
const MAX_STOPPED = 1 << 20;

/** Holds all data and the end until the fault is lifted. A close discards what is held. */
export function holdUntilLifted(flow: Flow): Handler {
  const chunks: Uint8Array[] = [];
  let cost = 0;
  const end = async () => {
    await untilStopped(flow);
    for (const chunk of chunks.splice(0)) if (!flow.isClosed) await flow.pass(chunk);
  };
  return {
    write(arrived) {
      chunks.push(compact(arrived));
      if ((cost += costOf(chunks.at(-1)!)) > MAX_STOPPED) return end();
    },
    end,
  };
}
