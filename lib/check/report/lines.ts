// A line for each target: for people, or as JSON.
import { formatDuration, jsonLine, printable } from "../../base/text.ts";
import type { Explanation, Result } from "./result.ts";

/** Each with its colour: green, bold red and dim. */
const VERDICTS = { pass: ["ok", "32"], fail: ["FAIL", "1;31"], skip: ["skip", "2"] };
/** One long target should not push every other line's text off the screen. */
const MAX_ALIGNED = 40;

/** What was found or the cause, with the time and the number of attempts. */
export function describe({ detail, elapsed, attempts }: Result): string {
  return `${detail} (${formatDuration(elapsed)}, ${attempts} ${attempts === 1 ? "try" : "tries"})`;
}

/** For a pass whose login was refused or not tried. */
export function loginHint({ verdict, facts }: Result): string | undefined {
  if (verdict !== "pass" || !facts?.login) return undefined;
  return facts.login === "refused"
    ? "--require-login would fail this"
    : "--require-login tests the login and the database too";
}

/** What goes under a target's line. */
function explanationLines({ stages, diagnosis }: Explanation): string {
  const rows = stages.map(({ stage, text, ms }) => [
    stage,
    ms === undefined ? text : `${text} (${formatDuration(ms)})`,
  ]);
  if (diagnosis) rows.push(["cause", diagnosis.cause], ["to do", diagnosis.advice]);
  // GitHub's runner obeys a `##[command]` anywhere in a line of a log.
  return rows.map(([name, text]) =>
    `      ${name.padEnd(7)}  ${printable(text).replaceAll("##[", "## [")}\n`
  ).join("");
}

/** Scripts match these lines, so only a terminal gets a hint in them. */
export function textLines(results: readonly Result[], colour: boolean, hints = false): string {
  const width = Math.min(Math.max(...results.map(({ target }) => target.length)), MAX_ALIGNED);
  return results.map((result) => {
    const [word, code] = VERDICTS[result.verdict];
    const verdict = (colour ? `\x1b[${code}m${word}\x1b[0m` : word) + " ".repeat(4 - word.length);
    const text = printable(`${result.target.padEnd(width)}  ${describe(result)}`);
    const hint = hints && loginHint(result);
    const below = result.explanation ? explanationLines(result.explanation) : "";
    return `${verdict}  ${text}${hint ? `; ${hint}` : ""}\n${below}`;
  }).join("");
}

const rounded = (value: number) => Number(value.toFixed(3));

export function jsonLines(results: readonly Result[]): string {
  return results.map((result) => {
    const { target, verdict, detail, attempts, elapsed, latency, facts } = result;
    const { measurement, explanation } = result;
    return jsonLine({
      ...{
        target,
        ok: verdict === "pass",
        verdict,
        detail: detail.toWellFormed(),
        tries: attempts,
      },
      elapsed_ms: rounded(elapsed),
      latency_ms: latency && rounded(latency),
      ...facts,
      stages: explanation?.stages.map(({ stage, text, ms }) => (
        { stage, text: text.toWellFormed(), ms: ms && rounded(ms) }
      )),
      diagnosis: explanation?.diagnosis,
      ...measurement && {
        passed: measurement.passed,
        loss_percent: measurement.loss,
        tries_per_second: rounded(measurement.rate),
        ...Object.fromEntries(
          Object.entries(measurement.latency ?? {}).map((
            [name, ms],
          ) => [`${name}_ms`, rounded(ms)]),
        ),
      },
      line: verdict === "fail" ? textLines([result], false).trimEnd().toWellFormed() : undefined,
    });
  }).join("");
}
