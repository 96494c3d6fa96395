// A sweep's results as a table, as JSON and as JUnit.
import { jsonLine, printable } from "../base/text.ts";
import type { JunitCase } from "../check/report/junit.ts";
import { shellQuote } from "../cli/completion/quote.ts";
import type { CommandRun } from "./command.ts";
import { type Outcome, OUTCOMES, type SweepResult, titleOf, type TrialResult } from "./sweep.ts";

const flagOf = ({ fault }: TrialResult) => `--fault ${shellQuote(fault)}`;

function tally({ trials }: SweepResult): [Outcome, number][] {
  return OUTCOMES.map((each) => [each, trials.filter(({ outcome }) => outcome === each).length]);
}

export const hasPassed = ({ clean, planned, trials }: SweepResult) =>
  clean.status === 0 && trials.length === planned &&
  trials.every(({ outcome }) => outcome !== "hung");

/** The worst outcomes come first. */
export function table(result: SweepResult, namesRoutes: boolean): string {
  const { trials, planned } = result;
  const rank = ({ outcome }: TrialResult) => OUTCOMES.indexOf(outcome);
  const rows = [
    ["OUTCOME", "FAULT", "ROUTE", "REQUEST", "TO REPRODUCE"],
    ...trials.toSorted((a, b) => rank(a) - rank(b))
      .map((each) => [each.outcome, each.name, each.route.name, titleOf(each), flagOf(each)]),
  ].map((cells) => (namesRoutes ? cells : cells.toSpliced(2, 1)).map(printable));
  const widths = rows[0].map((_, at) => Math.max(...rows.map((cells) => cells[at].length)));
  const lines = rows.map((cells) =>
    cells.map((cell, at) => cell.padEnd(widths[at])).join("  ").trimEnd()
  );
  const counts = tally(result).filter(([, count]) => count > 0)
    .map(([outcome, count]) => `${count} ${outcome}`);
  const runs = trials.length < planned ? `${trials.length} of ${planned}` : planned;
  return `${lines.join("\n")}\n\n${runs} runs: ${counts.join(", ")}\n`;
}

function runFields({ status, milliseconds, output }: CommandRun) {
  return { status: status ?? null, seconds: Math.round(milliseconds) / 1000, output };
}

export function json(result: SweepResult): string {
  return jsonLine({
    passed: hasPassed(result),
    clean: runFields(result.clean),
    planned: result.planned,
    runs: result.trials.map((trial) => ({
      outcome: trial.outcome,
      route: trial.route.name,
      protocol: trial.kind.first.protocol,
      request: trial.kind.folded.title,
      name: trial.name,
      fault: trial.fault,
      ...runFields(trial),
    })),
  });
}

/** As with the exit status, only a hang or a failed clean run is a failure. */
export function junitCases({ clean, trials }: SweepResult): JunitCase[] {
  const cleanCase: JunitCase = {
    name: "clean run",
    milliseconds: clean.milliseconds,
    element: clean.status === 0 ? "system-out" : "failure",
    message: "the command failed with no fault",
    text: clean.status === 0 ? "passed" : clean.output,
  };
  const elements = { "hung": "failure", "not reached": "skipped" } as const;
  return [
    cleanCase,
    ...trials.map((trial): JunitCase => ({
      name: `${trial.route.name}: ${trial.name}: ${trial.kind.folded.title}`,
      milliseconds: trial.milliseconds,
      element: elements[trial.outcome as keyof typeof elements] ?? "system-out",
      message: trial.outcome,
      text: `${trial.outcome} with ${flagOf(trial)}` +
        (trial.outcome === "recovered" ? "" : `\n${trial.output}`),
    })),
  ];
}
