// `--wait`: tries one target until it passes or the time is up.
import { sleep } from "../../../base/time.ts";
import { knockingEvery } from "./syn_retry.ts";
import type { Outcome, Tried } from "../report/result.ts";
import { type Job, takeSlot, Trial } from "./attempt_runner.ts";

/**
 * `ending` aborts at `deadline` or before. `onFailure` hears of each failed try.
 *
 * A try that has stalled, on a reply that does not match or a datagram that got none, must not hold
 * up the next. The oldest such try is left running beside the new ones, as it may only be slow.
 */
export async function waitFor(
  job: Job,
  ending: AbortController,
  deadline: number,
  onFailure: (outcome: Outcome) => void,
): Promise<Tried> {
  const { plan: { waiting, net, demands }, target } = job;
  const { interval } = waiting!;
  const { signal } = ending;
  // Two sockets cannot share a source port, and a stalled try proves nothing for `--closed`.
  const mayOverlap = !demands.closed && !(target.source ?? net.tcp.source)?.port;
  // A proxy would carry on with every connection that was given up.
  if (mayOverlap && !net.proxy) {
    job = { ...job, dial: knockingEvery(interval, job.network.wires.dial, net.tcp.family) };
  }
  let [tries, began] = [0, 0];
  let last: Outcome | undefined;
  let elder: { trial: Trial; noted: Promise<void> } | undefined;

  const note = (outcome: Outcome, telling = true) => {
    if (last?.ok || (last && !outcome.ok && !telling)) return;
    last = outcome;
    if (outcome.ok) ending.abort("it has passed");
    else if (!signal.aborted) onFailure(outcome);
  };

  while (!signal.aborted) {
    if (!await takeSlot(job, signal)) break;
    if (tries++ === 0) began = performance.now();
    const trial = new Trial(job, signal, deadline);
    const noted = trial.outcome.then((outcome) => note(outcome, !trial.premature));
    const pause = sleep(interval, signal);
    await Promise.race([noted, ...mayOverlap ? [Promise.all([trial.stalled, pause])] : []]);
    if (trial.waiting) {
      note(trial.outcomeSoFar());
      if (elder && !elder.trial.over) trial.stop();
      else elder = { trial, noted };
    }
    if (elder?.trial !== trial) await noted;
    await pause;
  }
  await elder?.noted;
  return { tries, last, elapsed: tries > 0 ? performance.now() - began : 0 };
}
