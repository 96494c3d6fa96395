// Checks every target at once.
import { after, onAbort, runningTime, sleep } from "../base/time.ts";
import { formatAddress } from "../net/address/address.ts";
import { type NetSettings, unarmed } from "../net/settings.ts";
import { Network } from "../net/network.ts";
import { semaphoreFor } from "./attempts/semaphore.ts";
import { acquire, AttemptRunner, type Job } from "./attempts/attempt_runner.ts";
import type { waitFor } from "./attempts/wait.ts";
import type { Tried } from "./explain/explain.ts";
import type { CheckPlan } from "./model.ts";
import { prepare } from "./attempts/prepare.ts";
import type { Progress } from "./report/progress.ts";
import type { Attempts, Result } from "./report/result.ts";

/** One host of a target. Each has controllers of its own: thousands of listeners on one are slow. */
interface Host {
  readonly job: Job;
  readonly waiting: AbortController;
  readonly measuring?: AbortController;
}

type Found = Omit<Result, "target"> & { readonly tried?: readonly Tried[] };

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

function stop({ waiting, measuring }: Host): void {
  waiting.abort();
  measuring?.abort();
}

async function checkHost(
  { job, waiting, measuring }: Host,
  deadline: number,
  { waitFor, progress }: Extras,
): Promise<Found> {
  const { target, plan: { repeating } } = job;
  if (waitFor || !repeating) {
    const { attempts, elapsed, last } = waitFor
      ? await waitFor(job, waiting, deadline, (each) => progress?.failed(target, each))
      : await attemptOnce(job, waiting.signal);
    const { ok, detail = NOT_ATTEMPTED, latency, facts, code } = last ?? {};
    if (!ok || !repeating) {
      const verdict = ok ? "pass" : "fail";
      const tried = last && [{ job, outcome: last }];
      return { verdict, detail, attempts, elapsed, latency, facts, code, tried };
    }
  }
  const { measure } = await import("./attempts/measure.ts");
  return await measure(
    job,
    repeating,
    measuring!.signal,
    (outcome, number) => progress?.attempted(target, outcome, number),
  );
}

/** One host that passes is enough, but for `--closed` all must be down. */
async function checkHosts(hosts: Host[], deadline: number, extras: Extras): Promise<Found> {
  const decisive = hosts[0].job.settings.closed ? "fail" : "pass";
  let decided: Found | undefined;
  const all = await Promise.all(hosts.map(async (host) => {
    const found = await checkHost(host, deadline, extras);
    const named = {
      ...found,
      detail: `${formatAddress(host.job.target.address)}: ${found.detail}`,
    };
    if (found.verdict === decisive) {
      decided ??= named;
      hosts.forEach(stop);
    }
    return named;
  }));
  const slowest = all.reduce((one, other) => other.elapsed > one.elapsed ? other : one);
  const tried = all.flatMap(({ tried }) => tried ?? []);
  return decided ?? { ...slowest, detail: all.map(({ detail }) => detail).join("; "), tried };
}

function prepareHosts(plan: CheckPlan): Promise<Host[][]> {
  const semaphore = semaphoreFor(plan);
  const networks = new Map<NetSettings, Network>();
  return Promise.all(plan.checks.map((check) => {
    const network = networks.get(check.net) ?? new Network(unarmed(check.net));
    networks.set(check.net, network);
    return Promise.all((check.target.hosts ?? [check.target]).map(async (target) => ({
      job: { ...await prepare({ ...check, target }, network, plan.explains), plan, semaphore },
      waiting: new AbortController(),
      measuring: plan.repeating && new AbortController(),
    })));
  }));
}

async function explained(results: (Result & Found)[], signal: AbortSignal): Promise<Result[]> {
  const { explain } = await import("./explain/explain.ts");
  return await Promise.all(results.map(async ({ tried, ...result }) => ({
    ...result,
    explanation: tried && result.verdict !== "skip" ? await explain(tried, signal) : undefined,
  })));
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
  const { checks, waiting, repeating, any } = plan;
  const hostsOf = await prepareHosts(plan);
  if (plan.delay) await sleep(plan.delay, signal);
  const stopWaiting = () => hostsOf.flat().forEach((host) => host.waiting.abort());
  let stopped = false;
  const stopAll = () => {
    if (!stopped) hostsOf.flat().forEach(stop);
    stopped = true;
  };

  const waitFor = waiting && (await import("./attempts/wait.ts")).waitFor;
  const progress = (waiting || repeating) &&
    new (await import("./report/progress.ts")).Progress(plan, isLive());
  const deadline = runningTime() + (waiting?.limit ?? Infinity);
  const cancel = after(waiting?.limit ?? Infinity, stopWaiting);
  const withdraw = onAbort(signal, stopAll);
  let results: Result[];
  try {
    results = await Promise.all(checks.map(async ({ target, fileLine }, at): Promise<Result> => {
      const found = target.hosts
        ? await checkHosts(hostsOf[at], deadline, { waitFor, progress })
        : await checkHost(hostsOf[at][0], deadline, { waitFor, progress });
      const result = { target: target.label, fileLine, ...found };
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
  return plan.explains ? await explained(results, signal) : results;
}
