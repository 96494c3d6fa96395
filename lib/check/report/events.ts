// With `--dialect`, a check tells its course as status events, for the dialect to word.
import type { Reporter } from "../../base/reporter.ts";
import type { CheckPlan } from "../model.ts";
import { describe } from "./lines.ts";
import type { Result } from "./result.ts";

export function reportWaiting(reporter: Reporter, { checks, waiting }: CheckPlan): void {
  const seconds = (waiting?.limit ?? 0) / 1000;
  for (const { target: { label: target } } of checks) {
    reporter.event("started", `Waiting for ${target}`, { target, seconds });
  }
  const targets = checks.map(({ target }) => target.label);
  const closed = checks.every(({ settings }) => settings.closed);
  reporter.event("waiting-for", `Waiting for ${targets.length} targets`, { targets, closed });
}

export function reportResults(reporter: Reporter, results: readonly Result[]): void {
  for (const result of results) {
    const { verdict, target, elapsed } = result;
    reporter.event(verdict, `${target}: ${describe(result)}`, { target, seconds: elapsed / 1000 });
  }
  const failures = results.filter(({ verdict }) => verdict === "fail");
  if (failures.length === 0) return reporter.event("all-passed", "All passed");
  const targets = failures.map(({ target }) => target);
  const causes = failures.map((result) => `${result.target}: ${describe(result)}`);
  reporter.event("some-failed", `${targets.length} failed`, { targets });
  reporter.result("timed-out", "The wait is over", { targets, causes });
}
