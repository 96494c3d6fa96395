// What stderr shows while a check goes on: a live line on a terminal, and each change in a log.
import type { Reporter } from "../../base/reporter.ts";
import { formatDuration } from "../../base/text.ts";
import type { CheckPlan, CheckTarget } from "../model.ts";
import type { Outcome } from "./result.ts";

const REDRAW_MS = 100;

export class Progress {
  /** The targets that are not done, each with its latest news. */
  readonly #pending = new Map<CheckTarget, { text: string; cause?: string }>();
  readonly #began = performance.now();
  readonly #reporter: Reporter;
  readonly #timer?: ReturnType<typeof setInterval>;

  constructor(readonly plan: CheckPlan, readonly live: boolean) {
    this.#reporter = plan.reporter;
    for (const { target } of plan.checks) {
      for (const host of target.hosts ?? [target]) this.#pending.set(host, { text: "trying" });
    }
    if (live) this.#timer = setInterval(() => this.#draw(), REDRAW_MS);
  }

  #draw(): void {
    const [first] = this.#pending;
    if (!first) return;
    const seconds = Math.floor((performance.now() - this.#began) / 1000);
    const others = this.#pending.size > 1 ? ` and ${this.#pending.size - 1} more` : "";
    this.#reporter.live(`${seconds}s: waiting for ${first[0].label}${others}: ${first[1].text}`);
  }

  failed(target: CheckTarget, { detail, cause }: Outcome): void {
    const changed = this.#pending.get(target)?.cause !== cause;
    this.#pending.set(target, { text: detail, cause });
    const message = `Waiting for ${target.label}: ${detail}`;
    const fields = { target: target.label, detail };
    if (changed && !this.live) this.#reporter.event("waiting", message, fields);
    else this.#reporter.detail("waiting", message, fields);
  }

  /** One of the attempts of `--count`. */
  attempted(target: CheckTarget, { ok, detail, latency }: Outcome, number: number): void {
    this.#pending.set(target, { text: `${number} of ${this.plan.repeating?.count} tries` });
    const time = ok ? ` (${formatDuration(latency!)})` : "";
    const fields = { target: target.label, number, ok, detail, latency_ms: latency };
    this.#reporter.detail("try", `Try ${number} of ${target.label}: ${detail}${time}`, fields);
  }

  /** A log that said a target was awaited should not leave it so while others still are. */
  done(target: CheckTarget, passed: boolean): void {
    const hosts = target.hosts ?? [target];
    const wasAwaited = hosts.some((host) => this.#pending.get(host)?.cause !== undefined);
    for (const host of hosts) this.#pending.delete(host);
    if (!passed || !wasAwaited || this.live || this.#pending.size === 0) return;
    const after = formatDuration(performance.now() - this.#began);
    this.#reporter.event("passed", `${target.label} passed after ${after}`, {
      target: target.label,
    });
  }

  close(): void {
    if (this.#timer) clearInterval(this.#timer);
    this.#reporter.live(undefined);
  }
}
