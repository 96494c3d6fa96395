// `--wait`: tries one target until it passes or the time is up.
import { sleep } from "../../base/time.ts";
import { withSynRetry } from "./syn_retry.ts";
import type { Attempts, Outcome } from "../report/result.ts";
import { acquire, AttemptRunner, type Job } from "./attempt_runner.ts";

/**
 * `ending` aborts at `deadline` or before. `onFailure` hears of each failed attempt.
 *
 * An attempt that has stalled, on a reply that does not match or a datagram that got none, must not hold
 * up the next. The oldest such attempt is left running beside the new ones, as it may only be slow.
 */
export async function waitFor(
  job: Job,
  ending: AbortController,
  deadline: number,
  onFailure: (outcome: Outcome) => void,
): Promise<Attempts> {
  const { plan: { waiting }, net, settings, target } = job;
  const { interval } = waiting!;
  const { signal } = ending;
  // Two sockets cannot share a source port, and a stalled attempt proves nothing for `--closed`.
  const mayOverlap = !settings.closed && !(target.source ?? net.tcp.source)?.port;
  // A proxy would carry on with every connection that was given up.
  if (mayOverlap && !net.proxy) {
    job = { ...job, dial: withSynRetry(interval, job.network.wires.dial, net.tcp.family) };
  }
  let [attempts, began] = [0, 0];
  let last: Outcome | undefined;
  let oldest: { runner: AttemptRunner; noted: Promise<void> } | undefined;

  const note = (outcome: Outcome, conclusive = true) => {
    if (last?.ok || (last && !outcome.ok && !conclusive)) return;
    last = outcome;
    if (outcome.ok) ending.abort("it has passed");
    else if (!signal.aborted) onFailure(outcome);
  };

  while (!signal.aborted) {
    if (!await acquire(job, signal)) break;
    if (attempts++ === 0) began = performance.now();
    const runner = new AttemptRunner(job, signal, deadline);
    const noted = runner.outcome.then((outcome) => note(outcome, !runner.premature));
    const pause = sleep(interval, signal);
    await Promise.race([noted, ...mayOverlap ? [Promise.all([runner.stalled, pause])] : []]);
    if (runner.waiting) {
      note(runner.outcomeSoFar());
      if (oldest && !oldest.runner.over) runner.stop();
      else oldest = { runner, noted };
    }
    if (oldest?.runner !== runner) await noted;
    await pause;
    if (last?.pause) await sleep(last.pause, signal);
  }
  await oldest?.noted;
  return { attempts, last, elapsed: attempts > 0 ? performance.now() - began : 0 };
}
