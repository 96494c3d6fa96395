import { Failure } from "./errors.ts";
import { formatDuration } from "./text.ts";

/** For a reply that has no end marker: how long it may take to start, and how long it may pause. */
export const FIRST_REPLY_MS = 5_000;
export const GRACE_MS = 1_000;

/** The first timers are timed signals. This many are enough for a scan, or a check of a few targets. */
let lightTimersLeft = 32;
const LONGEST_WALL_MS = 2 ** 31 - 1;

/**
 * The runtime's own timer. The first `setTimeout` loads Node's timers, which adds a fifth to a short
 * run. A timed signal loads nothing, but cannot be freed early.
 */
function wallTimer(milliseconds: number, action: () => void): () => void {
  const wait = Math.min(Math.max(milliseconds, 0), LONGEST_WALL_MS);
  if (lightTimersLeft > 0) {
    lightTimersLeft--;
    return onAbort(AbortSignal.timeout(Math.ceil(wait)), action);
  }
  const timer = setTimeout(action, wait);
  return () => clearTimeout(timer);
}

/** While a long timer is set, and for a tick more, the clock is read every `TICK_MS`. */
const LONG_TIMER_MS = 50;
const TICK_MS = 100;
/** A longer gap between two readings shows that the process could not run. */
const PAUSE_MS = 2 * TICK_MS;
/** What a pause counts as, so that timers still fire in a process that is held up all the time. */
const COUNTED_PAUSE_MS = 20;
let longTimers = 0;
let hadLongTimer = false;
let isTicking = false;
let lastReading = 0;
let pausedFor = 0;
let resumedAt = -Infinity;

/**
 * A clock in ms that stands still while the process does: after Ctrl-Z, in a machine's sleep, or in
 * a slow write to disk. A peer's silence is measured on it, and every timer here follows it.
 */
export function runningTime(): number {
  const now = performance.now();
  if (isTicking && now - lastReading > PAUSE_MS) {
    pausedFor += now - lastReading - COUNTED_PAUSE_MS;
    resumedAt = now - pausedFor;
  }
  lastReading = now;
  return now - pausedFor;
}

function tick(): void {
  runningTime();
  isTicking = hadLongTimer;
  hadLongTimer = longTimers > 0;
  if (isTicking) wallTimer(TICK_MS, tick);
}

let awaitingInput: (() => void)[] = [];

/** Two timers in a row, since the runtime may run one before it looks at its sockets. */
function afterWaitingInput(action: () => void): void {
  if (awaitingInput.push(action) > 1) return;
  wallTimer(1, () => {
    const actions = awaitingInput;
    awaitingInput = [];
    wallTimer(1, () => actions.forEach((each) => each()));
  });
}

/** A timer that is no later than this shows that the process was watching its input until now. */
const ON_TIME_MS = 5;
/** A timer that is set for less than this would be noticeably late after a few ms more. */
const SHORT_TIMER_MS = 500;
let shortTimersEnd = 0;

/**
 * Calls `action` after that much `runningTime`, unless the result is called first. If the process
 * was held up, input that came meanwhile is handled first, and so may still cancel it.
 */
export function after(milliseconds: number, action: () => void): () => void {
  if (milliseconds < SHORT_TIMER_MS) {
    shortTimersEnd = Math.max(shortTimersEnd, performance.now() + milliseconds);
  }
  return runningTimer(milliseconds, action);
}

function runningTimer(milliseconds: number, action: () => void): () => void {
  if (milliseconds === Infinity) return () => {};
  const isLong = milliseconds >= LONG_TIMER_MS;
  let due = runningTime() + Math.max(milliseconds, 0);
  let [isSet, mayExtend] = [true, isLong];
  let cancelWait = wallTimer(milliseconds, onWaited);
  if (isLong) {
    longTimers++;
    hadLongTimer = true;
    if (!isTicking) tick();
  }

  function onWaited(): void {
    const now = runningTime();
    // What other threads and processes have for us takes a moment to come after a pause.
    if (mayExtend && resumedAt + TICK_MS > due) [due, mayExtend] = [resumedAt + TICK_MS, false];
    if (due - now > ON_TIME_MS) cancelWait = wallTimer(due - now, onWaited);
    else if (now - due > ON_TIME_MS || awaitingInput.length > 0) afterWaitingInput(fire);
    else fire();
  }
  function fire(): void {
    if (!isSet) return;
    cancel();
    action();
  }
  function cancel(): void {
    if (isSet && isLong) longTimers--;
    isSet = false;
    cancelWait();
  }
  return cancel;
}

const GROUP_MS = 16;
const LONGEST_GROUPED_MS = 60_000;
const groups = new Map<number, ((() => void) | undefined)[]>();

/**
 * Like `after`, but late by up to 16 ms, or by 1% if that is more. It is for the limits that every
 * connection sets and few reach: those that fall due together share one timer.
 */
export function roughlyAfter(milliseconds: number, action: () => void): () => void {
  if (lightTimersLeft > 0 || milliseconds < 2 * GROUP_MS || milliseconds > LONGEST_GROUPED_MS) {
    return after(milliseconds, action);
  }
  const step = Math.max(GROUP_MS, 1 << 31 - Math.clz32(milliseconds >> 7 || 1));
  const due = Math.ceil((runningTime() + milliseconds) / step) * step;
  const group = groups.get(due) ?? openGroup(due);
  const at = group.push(action) - 1;
  return () => group[at] = undefined;
}

function openGroup(due: number): ((() => void) | undefined)[] {
  const group: ((() => void) | undefined)[] = [];
  groups.set(due, group);
  runningTimer(due - runningTime(), () => {
    groups.delete(due);
    for (const action of group) action?.();
  });
  return group;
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
