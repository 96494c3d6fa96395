// Checks every target at once.
import { after, onAbort } from "../../base/time.ts";
import { Network } from "../../net/network.ts";
import { semaphoreFor } from "./attempts/semaphore.ts";
import { acquire, AttemptRunner, type Job } from "./attempts/attempt_runner.ts";
import type { waitFor } from "./attempts/wait.ts";
import type { CheckPlan } from "./model.ts";
import { prepare } from "./attempts/prepare.ts";
import type { Progress } from "./report/progress.ts";
import type { Attempts, Result } from "./report/result.ts";

/** Each target has controllers of its own: thousands of listeners on one signal are slow. */
interface Endings {
  readonly waiting: AbortController;
  readonly measuring?: AbortController;
}

const NOT_ATTEMPTED = "not tried: the targets before it took all the time";

/** What a plain check does not load. */
interface Extras {
  readonly waitFor?: typeof waitFor;
  readonly progress?: Progress;
}

async function attemptOnce(job: Job, signal: AbortSignal): Promise<Attempts> {
  if (!await acquire(job, signal)) return { attempts: 0, elapsed: 0 };
  const began = performance.now();
  const last = await new AttemptRunner(job, signal).outcome;
  return { attempts: 1, last, elapsed: performance.now() - began };
}

async function checkOne(
  job: Job,
  endings: Endings,
  deadline: number,
  { waitFor, progress }: Extras,
): Promise<Omit<Result, "target">> {
  const { target, plan: { repeating } } = job;
  if (waitFor || !repeating) {
    const { attempts, elapsed, last } = waitFor
      ? await waitFor(job, endings.waiting, deadline, (each) => progress?.failed(target, each))
      : await attemptOnce(job, endings.waiting.signal);
    const { ok, detail = NOT_ATTEMPTED, latency, facts } = last ?? {};
    if (!ok || !repeating) {
      return { verdict: ok ? "pass" : "fail", detail, attempts, elapsed, latency, facts };
    }
  }
  const { measure } = await import("./attempts/measure.ts");
  return await measure(
    job,
    repeating,
    endings.measuring!.signal,
    (outcome, number) => progress?.attempted(target, outcome, number),
  );
}

function skipped(result: Result): Result {
  const detail = "not needed, as another target passed";
  return { ...result, verdict: "skip", detail };
}

/** Results in the order of the targets. Once `signal` aborts, they are what was found so far. */
export async function runChecks(
  plan: CheckPlan,
  { signal, isLive }: { signal: AbortSignal; isLive(): boolean },
): Promise<Result[]> {
  const { targets, waiting, repeating, any } = plan;
  const semaphore = semaphoreFor(plan);
  const network = new Network(plan.net);
  const prepared = await Promise.all(targets.map((target) => prepare(target, plan, network)));
  const endings = targets.map((): Endings => ({
    waiting: new AbortController(),
    measuring: repeating && new AbortController(),
  }));
  const stopWaiting = () => endings.forEach((each) => each.waiting.abort());
  let stopped = false;
  const stopAll = () => {
    if (stopped) return;
    stopped = true;
    stopWaiting();
    for (const each of endings) each.measuring?.abort();
  };

  const waitFor = waiting && (await import("./attempts/wait.ts")).waitFor;
  const progress = (waiting || repeating) &&
    new (await import("./report/progress.ts")).Progress(plan, isLive());
  const deadline = performance.now() + (waiting?.limit ?? Infinity);
  const cancel = after(waiting?.limit ?? Infinity, stopWaiting);
  const withdraw = onAbort(signal, stopAll);
  try {
    return await Promise.all(targets.map(async (target, at): Promise<Result> => {
      const job = { ...prepared[at], plan, semaphore };
      const found = await checkOne(job, endings[at], deadline, { waitFor, progress });
      const result = { target: target.label, ...found };
      const needless = any && stopped && !signal.aborted;
      progress?.done(target, !any && result.verdict === "pass");
      if (any && result.verdict === "pass") stopAll();
      return needless && (repeating || result.verdict === "fail") ? skipped(result) : result;
    }));
  } finally {
    cancel();
    withdraw();
    progress?.close();
  }
}
