// A sweep over all the routes of a process, from the start to its reports and its exit status.
import { codeOf, failedTo } from "../base/errors.ts";
import { encode, formatDuration } from "../base/text.ts";
import { writeAll } from "../base/wire.ts";
import { openJunitFile, suiteXml } from "../check/report/junit.ts";
import type { RouteTable } from "../engine/route_table.ts";
import { Status } from "../local/status.ts";
import { openOutput } from "../os/stdio.ts";
import { hasPassed, json, junitCases, table } from "./report.ts";
import { sweep, type SweepResult, type SweepSettings } from "./sweep.ts";

export interface SweepPlan extends Pick<SweepSettings, "timeout" | "match"> {
  readonly json: boolean;
  readonly junitPath?: string;
}

export class SweepRun {
  readonly #interruption = new AbortController();
  readonly #writeJunit?: (xml: string) => Promise<void>;

  /** Opens the JUnit file, so that a bad path shows before any socket opens. */
  constructor(readonly plan: SweepPlan) {
    if (plan.junitPath !== undefined) this.#writeJunit = openJunitFile(plan.junitPath);
  }

  /** Ends the command. What was found so far is still reported. */
  interrupt(): void {
    this.#interruption.abort();
  }

  /** Gives the exit status. */
  async run(routes: RouteTable, command: SweepSettings["command"]): Promise<number> {
    const [{ reporter }, { signal }, started] = [routes, this.#interruption, performance.now()];
    if (reporter instanceof Status) reporter.hidesConnections = true;
    const all = [...routes.byName.values()];
    const result = await sweep(all, { ...this.plan, command, reporter, signal });
    if (result.clean.status !== 0 && !signal.aborted) explainFailure(result, routes);
    await reporter.flush();
    const text = this.plan.json
      ? json(result)
      : result.trials.length > 0
      ? table(result, all.length > 1)
      : "";
    await writeAll(openOutput("stdout"), encode(text)).catch((error) => {
      if (codeOf(error) !== "EPIPE") throw failedTo("write to stdout", error);
    });
    await this.#writeJunit?.(suiteXml("sweep", junitCases(result), performance.now() - started));
    return hasPassed(result) ? 0 : 1;
  }
}

function explainFailure({ clean }: SweepResult, { reporter }: RouteTable): void {
  const { status, milliseconds, output } = clean;
  for (const line of output.split(/\r?\n/).filter(Boolean)) reporter.result("sweep-output", line);
  const what = status === undefined
    ? `was still running after ${formatDuration(milliseconds)}; see --sweep-timeout`
    : `exited with status ${status}`;
  reporter.error(`nothing was swept: with no fault, the command ${what}`);
}
