// The one loop for whatever is tried until it works: a dial, a tunnel, a side of a join, a route.
import { causeOf, UsageError } from "./errors.ts";
import type { Reporter } from "./reporter.ts";
import { sleep } from "./time.ts";

export interface RedialRules {
  readonly signal: AbortSignal;
  /** Hears of each failure, and throws to give up. `isNews` is false if the cause is the last one's. */
  onFailure(error: unknown, isNews: boolean): void;
  /** The wait before the next try. It must end early if `signal` aborts. */
  pause(): Promise<void>;
}

/** The result of the first try that works, or nothing if `signal` aborts before one does. */
export async function redial<Result>(
  attempt: () => Promise<Result>,
  { signal, onFailure, pause }: RedialRules,
): Promise<Result | undefined> {
  for (let lastCause: string | undefined; !signal.aborted; await pause()) {
    try {
      return await attempt();
    } catch (error) {
      if (signal.aborted) break;
      onFailure(error, lastCause !== (lastCause = causeOf(error)));
    }
  }
}

/** `--retry` and `--interval`. */
export interface Retry {
  readonly times: number;
  readonly interval: number;
}

/** Rejects with the last failure, or with the signal's reason. */
export async function retrying<Result extends object>(
  attempt: () => Promise<Result>,
  { times, interval }: Retry,
  signal: AbortSignal,
  reporter: Reporter,
): Promise<Result> {
  if (times === 0) return await attempt();
  const result = await redial(attempt, {
    signal,
    onFailure(error, isNews) {
      if (times-- === 0 || error instanceof UsageError) throw error;
      if (isNews) reporter.warn(`${causeOf(error)}; will try again`);
    },
    pause: () => sleep(interval, signal),
  });
  if (!result) throw signal.reason;
  return result;
}
