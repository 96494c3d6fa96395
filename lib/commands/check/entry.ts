import { causeOf } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { encode } from "../../base/text.ts";
import type { Flags } from "../../cli/flags.ts";
import { integer } from "../../cli/values.ts";
import { printToStdout } from "../../os/stdio.ts";
import { exitStatusFor, onStopSignals } from "../common/process/signals.ts";
import type { Command, Planner } from "../common/command.ts";
import { planCheck } from "./plan.ts";
import { jsonLines, loginHint, textLines } from "../../check/report/lines.ts";
import type { Result } from "../../check/report/result.ts";
import { runChecks } from "../../check/runner.ts";

function isCapableTerminal(stream: "stdout" | "stderr"): boolean {
  return Deno[stream].isTerminal() && Deno.env.get("TERM") !== "dumb";
}

/** What POSIX promises that a pipe takes whole or not at all. */
const ATOMIC_WRITE = 512;

/** A short report skips `openOutput`, whose calls into libc would add a tenth to a plain check. */
async function writeOut(bytes: Uint8Array): Promise<void> {
  try {
    if (bytes.length <= ATOMIC_WRITE) bytes = bytes.subarray(Deno.stdout.writeSync(bytes));
  } catch { /* Stdout may be non-blocking and full, which the usual way copes with. */ }
  if (bytes.length > 0) await printToStdout(bytes);
}

async function print(flags: Flags, reporter: Reporter, results: readonly Result[]): Promise<void> {
  const colour = isCapableTerminal("stdout") && !Deno.env.get("NO_COLOR");
  if (flags.has("--json")) return await writeOut(encode(jsonLines(results)));
  const isTerminal = Deno.stdout.isTerminal();
  await writeOut(encode(textLines(results, colour, isTerminal)));
  for (const result of isTerminal ? [] : results) {
    const hint = loginHint(result);
    if (hint) reporter.event("hint", `${result.target}: ${hint}`);
  }
  await reporter.flush();
}

const planLine: Planner = async (flags, reporter) =>
  await (await import("./line.ts")).planLine(flags, reporter);

export { planLine as plan };

export const run: Command = async (flags, reporter) => {
  if (flags.has("--start")) {
    const { KEEPER_MARK, runKeeper } = await import("./start/keeper.ts");
    if (Deno.env.has(KEEPER_MARK)) return await runKeeper(flags.text("--start")!);
  }
  const plan = await planCheck(flags, reporter);
  const failStatus = flags.get("--fail-status", integer(0, 255)) ?? 1;
  const junitPath = flags.text("--junit");
  const writeJunit = junitPath === undefined
    ? undefined
    : (await import("../../check/report/junit.ts")).openJunit(junitPath);
  // They are stopped at exit, however it comes.
  const servers = plan.starts.length > 0
    ? new (await import("./start/with_command.ts")).ServersWithCommand(plan)
    : undefined;
  const argv = flags.trailing;
  const command = argv &&
    (servers
      ? () => servers.run(argv)
      : (await import("./then_run.ts")).prepareCommand(argv, reporter));

  // A signal ends the checks with a report of what they had found. Its reason is the exit status.
  const interruption = new AbortController();
  const { signal } = interruption;
  let commandRuns = false;
  if (plan.waiting || plan.repeating || writeJunit || command) {
    onStopSignals((name) => {
      servers?.pass(name);
      if (signal.aborted && !commandRuns) Deno.exit(signal.reason);
      interruption.abort(exitStatusFor(name));
    });
  }

  const events = flags.has("--dialect") ? await import("../../check/report/events.ts") : undefined;
  events?.reportWaiting(reporter, plan);
  const isLive = () => isCapableTerminal("stderr") && !flags.has("--json");
  const watch = { signal, isLive };
  const results = await (servers ? servers.startAndCheck(watch) : runChecks(plan, watch));
  const passes = ({ verdict }: Result) => verdict === "pass";
  const passed = !servers?.hasFailed && (plan.any ? results.some(passes) : results.every(passes));
  if (!signal.aborted) events?.reportResults(reporter, results);
  await reporter.flush();
  const failures = passed ? [] : results.filter((result) => !passes(result));
  let isReportCut = false;
  if (!events) {
    await print(flags, reporter, flags.has("--quiet") ? failures : results).catch((error) => {
      reporter.error(causeOf(error));
      isReportCut = true;
    });
  }
  await writeJunit?.(results, passed);

  if (signal.aborted) return signal.reason;
  if (!passed) servers?.showLastLines();
  if (!passed && !events) {
    await (await import("../../check/report/failure.ts")).explainFailure(flags, reporter, failures);
  }
  if (!passed && !flags.has("--run-anyway")) {
    const message = `not running '${flags.trailing?.[0]}': the check failed`;
    if (command) events ? reporter.event("not-run", message) : reporter.error(message);
    return failStatus;
  }
  if (!command) return isReportCut ? 1 : 0;
  commandRuns = true;
  return await command();
};
