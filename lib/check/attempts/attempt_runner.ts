// Runs a probe once, within its time, and judges what it found.
import { causeOf, codeOf, Failure, ignore } from "../../base/errors.ts";
import { formatDuration } from "../../base/text.ts";
import { after, onAbort } from "../../base/time.ts";
import { Attempt, type Finding, type PreparedTarget } from "./attempt.ts";
import type { Connection } from "../exchange/connection.ts";
import { CLOSED_EARLY } from "../exchange/incoming.ts";
import type { CheckPlan } from "../model.ts";
import type { Outcome } from "../report/result.ts";
import type { Semaphore } from "./semaphore.ts";

export interface Job extends PreparedTarget {
  readonly plan: CheckPlan;
  readonly semaphore: Semaphore;
}

/** An attempt that was stopped sooner than this says nothing about the target. */
const CONCLUSIVE_MS = 1_000;
/** Failures that do not show that a target is down: they are this host's, or it answered. */
const INCONCLUSIVE =
  /^(E[MN]FILE|EADDR\w+|EINVAL|EACCES|EMSGSIZE|EPROXY|ETLS|ERR_SSL\w*|EPROTO|NO_ANSWER|UNJUDGED)$/;
const HUNG_UP = /^(EPIPE|ENODATA|ENOTCONN|ECONNABORTED)$/;
/** Failures whose text holds a time or a reply, and so differs from one attempt to the next. */
const VARYING = /^(ECONNRESET|EPROTO|MISMATCH|SLOW|NO_ANSWER|UNSTABLE)$/;
const UNSTABLE = "UNSTABLE";

/** Waits for a permit to start an attempt with. False if `signal` has aborted by then. */
export async function acquire({ semaphore }: Job, signal: AbortSignal): Promise<boolean> {
  await semaphore.acquire();
  if (signal.aborted) semaphore.release();
  return !signal.aborted;
}

/** Fails once the peer ends the connection. What it sends until then is dropped. */
async function watchForEnd({ incoming }: Connection): Promise<never> {
  const since = performance.now();
  try {
    while (await incoming.next());
  } catch (error) {
    // A reset is one more way to end it. A refused client certificate, say, explains more.
    if (error instanceof Failure && codeOf(error) !== CLOSED_EARLY) throw error;
  }
  const lasted = formatDuration(performance.now() - since);
  throw new Failure(`connected, but the peer closed after ${lasted}`, CLOSED_EARLY);
}

export class AttemptRunner {
  /** Never rejects. */
  readonly outcome: Promise<Outcome>;
  /** Resolves if the target has been asked, and a new attempt may well pass before this one does. */
  readonly stalled: Promise<void>;
  /** Whether it was stopped too soon for its outcome to mean anything. */
  premature = false;
  over = false;
  /** The newest, where `--stable` takes several. */
  #attempt: Attempt;
  readonly #stopped = Promise.withResolvers<never>();
  #holding = false;
  #cancelTimer = ignore;

  /** Takes over a permit, and gives it back at its end. */
  constructor(readonly job: Job, signal: AbortSignal, deadline = Infinity) {
    this.#attempt = new Attempt(job, deadline);
    this.stalled = this.#attempt.stalled.promise;
    this.outcome = this.#run(signal);
  }

  /** Whether the probe has yet to finish. */
  get waiting(): boolean {
    return !this.over && !this.#holding;
  }

  /** Ends it now, as a failure. */
  stop(): void {
    if (this.over) return;
    const { connected, settings } = this.#attempt;
    // A server that took the connection, and still had time to answer, has not been shown down.
    this.premature = this.#attempt.age() < CONCLUSIVE_MS || (connected && settings.closed);
    this.#stopped.reject(this.#failureSoFar());
  }

  /** How it would go if its time ran out now. */
  outcomeSoFar(): Outcome {
    return this.#failed(this.#failureSoFar());
  }

  #failureSoFar(): Error {
    if (!this.#holding) return this.#attempt.timedOut(this.#attempt.age());
    return new Failure("connected, but time ran out before --stable was met", UNSTABLE);
  }

  #startTimer(milliseconds: number, action: () => void): void {
    this.#cancelTimer();
    this.#cancelTimer = after(milliseconds, action);
  }

  #sleep(milliseconds: number): Promise<void> {
    const slept = new Promise<void>((resolve) => this.#startTimer(milliseconds, resolve));
    return Promise.race([this.#stopped.promise, slept]);
  }

  async #probe(): Promise<Outcome> {
    const attempt = this.#attempt;
    const { timeout } = attempt.settings;
    this.#startTimer(timeout, () => this.#stopped.reject(attempt.timedOut(timeout)));
    return this.#passed(await Promise.race([this.#stopped.promise, this.job.probe(attempt)]));
  }

  /** `--stable` where no connection stays open: every attempt for `period` must pass. */
  async #repeat(period: number, interval: number): Promise<void> {
    const since = performance.now();
    for (let last = false; !last;) {
      const previous = this.#attempt;
      this.#cancelTimer();
      previous.close();
      await previous.released;
      const left = since + period - performance.now();
      last = left <= interval - previous.age();
      await this.#sleep(Math.min(interval - previous.age(), left));
      this.#attempt = new Attempt(this.job, previous.deadline);
      await this.#probe().catch((error) => {
        if (codeOf(error) === UNSTABLE) throw error;
        const lasted = formatDuration(performance.now() - since);
        throw new Failure(`passed, but ${lasted} later: ${causeOf(error)}`, UNSTABLE);
      });
    }
  }

  async #run(signal: AbortSignal): Promise<Outcome> {
    const { settings: { stable }, holdsOpen, semaphore } = this.job;
    const withdraw = onAbort(signal, () => this.stop());
    try {
      const outcome = await this.#probe();
      if (!stable) return outcome;
      this.#holding = true;
      const connection = holdsOpen && this.#attempt.connection;
      if (connection) await Promise.race([watchForEnd(connection), this.#sleep(stable.period)]);
      else await this.#repeat(stable.period, stable.interval);
      const stayed = `stayed ${connection ? "open" : "ready"} ${formatDuration(stable.period)}`;
      return { ...outcome, detail: `${outcome.detail}, ${stayed}` };
    } catch (error) {
      return this.#failed(error);
    } finally {
      this.over = true;
      this.#cancelTimer();
      withdraw();
      this.#attempt.close();
      if (this.#attempt.released) await this.#attempt.released;
      semaphore.release();
    }
  }

  #passed(finding: Finding): Outcome {
    const attempt = this.#attempt;
    const { maxLatency = Infinity, closed } = attempt.settings;
    const { latency = attempt.age(), detail } = finding;
    if (latency > maxLatency) {
      const [took, limit] = [latency, maxLatency].map(formatDuration);
      throw new Failure(`took ${took}, over the limit of ${limit}`, "SLOW");
    }
    const { facts, trace } = attempt;
    if (closed) return { ok: false, detail: `still up: ${detail}`, cause: "up", facts, trace };
    const notes = [detail, ...attempt.notes].join(", ");
    return { ok: true, detail: notes, cause: "", latency, facts, trace };
  }

  #failed(error: unknown): Outcome {
    const { settings, facts, trace, pause, connected, network, target } = this.#attempt;
    const code = (codeOf(error) ?? "").replace(HUNG_UP, CLOSED_EARLY);
    const detail = causeOf(error);
    const cause = VARYING.test(code) ? code : detail;
    if (!settings.closed) {
      const direct = !connected && !target.socket && target.kind !== "dns";
      const hint = direct ? network.hintFor(target.address, code) : "";
      return { ok: false, detail: detail + hint, cause, code, pause, facts, trace };
    }
    if (this.premature || INCONCLUSIVE.test(code)) {
      return { ok: false, detail: `cannot tell if it is down: ${detail}`, cause, facts, trace };
    }
    return {
      ok: true,
      detail: `down: ${detail}`,
      cause,
      latency: this.#attempt.age(),
      facts,
      trace,
    };
  }
}
