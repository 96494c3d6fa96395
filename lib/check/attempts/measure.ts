// `--count`: tries one target many times, and sums up.
import { formatDuration } from "../../base/text.ts";
import { shareTurn, sleep } from "../../base/time.ts";
import type { Repeating } from "../model.ts";
import type { Measurement, Outcome, Result, Spread } from "../report/result.ts";
import { acquire, AttemptRunner, type Job } from "./attempt_runner.ts";

/** By nearest rank, so that each figure is a time that some attempt really took. */
export function spreadOf(latencies: readonly number[]): Spread | undefined {
  if (latencies.length === 0) return undefined;
  const sorted = Float64Array.from(latencies).sort();
  const at = (percent: number) => sorted[Math.ceil(sorted.length * percent / 100) - 1];
  return { min: sorted[0], p50: at(50), p95: at(95), p99: at(99), max: at(100) };
}

function summary(attempts: number, { passed, loss, rate, latency }: Measurement): string {
  // Three digits, so that one loss in a million is not shown as none.
  const parts = [`${passed} of ${attempts} passed`, `${Number(loss.toPrecision(3))}% loss`];
  if (latency) {
    const times = Object.values(latency).map(formatDuration);
    parts.push(`${Object.keys(latency).join("/")} ${times.join("/")}`);
  }
  return [...parts, `${Number(rate.toPrecision(3))}/s`].join(", ");
}

/** Once `signal` aborts, it sums up the attempts that were complete. */
export async function measure(
  job: Job,
  { count, concurrency, interval, maxLoss }: Repeating,
  signal: AbortSignal,
  onAttempt: (outcome: Outcome, number: number) => void,
): Promise<Omit<Result, "target">> {
  const began = performance.now();
  const latencies: number[] = [];
  let [started, attempts] = [0, 0];
  let lastFailure: Outcome | undefined;

  async function work(): Promise<void> {
    while (started++ < count) {
      // An attempt can fail without any waiting, which would leave no turn for a signal.
      await shareTurn();
      if (!await acquire(job, signal)) return;
      const next = performance.now() + interval;
      const outcome = await new AttemptRunner(job, signal).outcome;
      if (signal.aborted) return;
      if (outcome.ok) latencies.push(outcome.latency!);
      else lastFailure = outcome;
      onAttempt(outcome, ++attempts);
      // A server that blocks a host for broken handshakes must not be given the rest of them.
      if (outcome.pause && outcome.code === "ETLS") started = count;
      if (interval > 0 && started < count) await sleep(next - performance.now(), signal);
    }
  }
  await Promise.all(Array.from({ length: Math.min(concurrency, count) }, work));

  const elapsed = performance.now() - began;
  if (attempts === 0) return { verdict: "fail", detail: "no try was complete", attempts, elapsed };
  const passed = latencies.length;
  const loss = (attempts - passed) * 100 / attempts;
  const measurement = {
    passed,
    loss,
    rate: attempts * 1000 / elapsed,
    latency: spreadOf(latencies),
  };
  const cause = lastFailure ? `; last failure: ${lastFailure.detail}` : "";
  return {
    verdict: loss <= maxLoss ? "pass" : "fail",
    detail: summary(attempts, measurement) + cause,
    ...{ attempts, elapsed, measurement },
  };
}
