import { Failure } from "./errors.ts";
import { formatDuration } from "./text.ts";

/** Where nothing says that a reply is complete: how long it may take to start, and may pause. */
export const FIRST_REPLY_MS = 5_000;
export const GRACE_MS = 1_000;

/** As many as a scan or a check of a few targets sets. */
let lightTimersLeft = 32;
/** A timer that is set for less than this would be noticeably late after a few ms more. */
const SHORT_TIMER_MS = 500;
let shortTimersEnd = 0;

/**
 * Calls `action` later, unless the result is called first. The first `setTimeout` loads Node's
 * timers, which adds a fifth to a short run. A timed signal loads nothing, but cannot be freed early.
 */
export function after(milliseconds: number, action: () => void): () => void {
  if (milliseconds === Infinity) return () => {};
  if (milliseconds < SHORT_TIMER_MS) {
    shortTimersEnd = Math.max(shortTimersEnd, performance.now() + milliseconds);
  }
  if (lightTimersLeft > 0) {
    lightTimersLeft--;
    return onAbort(AbortSignal.timeout(Math.max(Math.ceil(milliseconds), 0)), action);
  }
  const timer = setTimeout(action, Math.max(milliseconds, 0));
  return () => clearTimeout(timer);
}

const BATCH_MS = 16;
const LONGEST_BATCHED_MS = 60_000;
const batches = new Map<number, ((() => void) | undefined)[]>();

/**
 * Like `after`, but late by up to 16 ms, or by 1% if that is more. For the limits that every connection sets and few reach:
 * those that fall due together share one timer.
 */
export function roughlyAfter(milliseconds: number, action: () => void): () => void {
  if (lightTimersLeft > 0 || milliseconds < 2 * BATCH_MS || milliseconds > LONGEST_BATCHED_MS) {
    return after(milliseconds, action);
  }
  const step = Math.max(BATCH_MS, 1 << 31 - Math.clz32(milliseconds >> 7 || 1));
  const due = Math.ceil((performance.now() + milliseconds) / step) * step;
  const batch = batches.get(due) ?? openBatch(due);
  const at = batch.push(action) - 1;
  return () => batch[at] = undefined;
}

function openBatch(due: number): ((() => void) | undefined)[] {
  const batch: ((() => void) | undefined)[] = [];
  batches.set(due, batch);
  setTimeout(() => {
    batches.delete(due);
    for (const action of batch) action?.();
  }, due - performance.now());
  return batch;
}

/** Waits for the time to pass or the signal to abort, whichever is first. Never rejects. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = after(milliseconds, wake);
    signal?.addEventListener("abort", wake);
  });
}

/** Calls `action` on abort, or now if that has happened. The result withdraws it. */
export function onAbort(signal: AbortSignal | undefined, action: () => void): () => void {
  if (signal?.aborted) action();
  else signal?.addEventListener("abort", action, { once: true });
  return () => signal?.removeEventListener("abort", action);
}

/**
 * Runs `work` with a signal that aborts at the deadline or with `parent`. It rejects on time even
 * if `work` is stuck where no signal reaches, as in a name lookup; `discard` gets a late result.
 */
export function withDeadline<T>(
  milliseconds: number,
  parent: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
  discard?: (late: T) => void,
): Promise<T> {
  const controller = new AbortController();
  return new Promise((resolve, reject) => {
    const giveUp = (reason: unknown) => {
      reject(reason);
      controller.abort(reason);
    };
    const expire = () =>
      giveUp(new Failure(`timed out after ${formatDuration(milliseconds)}`, "ETIMEDOUT"));
    const cancel = roughlyAfter(milliseconds, expire);
    const withdraw = onAbort(parent, () => giveUp(parent?.reason));
    const settle = () => {
      cancel();
      withdraw();
    };
    work(controller.signal).then((result) => {
      settle();
      if (controller.signal.aborted) discard?.(result);
      else resolve(result);
    }, (error) => {
      settle();
      reject(error);
    });
  });
}

let waitsOnRuntime = 0;

/** Lets timers, signals and other sockets run. */
export function nextTurn(): Promise<void> {
  waitsOnRuntime++;
  return new Promise((resolve) =>
    setImmediate(() => {
      waitsOnRuntime--;
      resolve();
    })
  );
}

/** Counts a connection that opens or closes, and whose traffic the runtime's loop carries. */
export function relyOnRuntime(change: 1 | -1): void {
  waitsOnRuntime += change;
}

/** For what only the runtime can finish and traffic waits for, such as the lookup of a name. */
export function promptly<T>(work: Promise<T>): Promise<T> {
  waitsOnRuntime++;
  return work.finally(() => waitsOnRuntime--);
}

const PATIENCE_MS = 5;

/** For how many ms the runtime's event loop can be kept from its turn. */
export function runtimePatience(now: number): number {
  return waitsOnRuntime > 0 ? 0 : now < shortTimersEnd + PATIENCE_MS ? 1 : PATIENCE_MS;
}

let deferred = 0;

/** Calls `action` once all that is ready to run has run, and before anything is waited for. */
export function defer(action: () => void): void {
  deferred++;
  process.nextTick(() => {
    deferred--;
    action();
  });
}

export function isDeferring(): boolean {
  return deferred > 0;
}

const TURN_MS = 2;
let turnEnds = 0;

/** For a source that never has to wait: gives the event loop a turn every few milliseconds. */
export function shareTurn(): Promise<void> | undefined {
  if (performance.now() < turnEnds) return undefined;
  return nextTurn().then(() => {
    turnEnds = performance.now() + TURN_MS;
  });
}

/** Pauses that double from `first` to `longest`. */
export class Backoff {
  #next: number;

  constructor(readonly first: number, readonly longest: number) {
    this.#next = first;
  }

  wait(signal?: AbortSignal): Promise<void> {
    const pause = this.#next;
    this.#next = Math.min(pause * 2, this.longest);
    return sleep(pause, signal);
  }

  reset(): void {
    this.#next = this.first;
  }
}
