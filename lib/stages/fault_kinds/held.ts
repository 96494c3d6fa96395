import { compact } from "../../base/chunk.ts";
import { type Flow, type Handler, untilStopped } from "../../base/stage.ts";
import { after, nextTurn } from "../../base/time.ts";

interface Held {
  readonly chunk: Uint8Array;
  readonly due: number;
}

const costOf = (chunk: Uint8Array) => chunk.buffer.byteLength + 512;

/**
 * A timer fires up to this late. So it is set early, and the rest of the wait is spent in turns of
 * the event loop. Those keep a core busy, so they get only a share of the time.
 */
const TIMER_LATENESS_MS = 2;
const [TURNS_SHARE, MAX_TURNS_CREDIT_MS] = [0.05, 20];
/** The time at which the turns spent so far will have been earned. */
let turnsEarnedAt = -Infinity;
let turn: Promise<void> | undefined;

const canAffordTurns = () => turnsEarnedAt < performance.now();

/** All who wait share one turn. */
function paidTurn(): Promise<void> {
  const started = performance.now();
  return turn ??= nextTurn().then(() => {
    const now = performance.now();
    turnsEarnedAt = Math.max(turnsEarnedAt, now - MAX_TURNS_CREDIT_MS / TURNS_SHARE) +
      (now - started) / TURNS_SHARE;
    turn = undefined;
  });
}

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

  /** May resolve early. */
  #pause(milliseconds: number): Promise<void> {
    const isExact = canAffordTurns();
    if (isExact && milliseconds < TIMER_LATENESS_MS + 1) return paidTurn();
    return new Promise((resolve) => {
      const wait = isExact ? Math.floor(milliseconds - TIMER_LATENESS_MS) : milliseconds;
      const cancel = after(wait, resolve);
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
