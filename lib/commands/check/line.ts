// `check` as a line of `netrex up`: the lines after it start once it has passed.
import { Failure } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import { textLines } from "../../check/report/lines.ts";
import type { Result } from "../../check/report/result.ts";
import { runChecks } from "../../check/runner.ts";
import type { Runtime } from "../../engine/runtime.ts";
import type { Planner } from "../common/command.ts";
import { variablesOf } from "../common/process/beside.ts";
import { planCheck } from "./plan.ts";
import { KILL_MS, TERMINATE_MS } from "./start/group.ts";
import { Servers } from "./start/servers.ts";

/** Throws unless the check has passed, or was stopped. */
function judge(runtime: Runtime, results: readonly Result[], any: boolean): void {
  const { reporter } = runtime;
  if (runtime.stopping.aborted) return runtime.noteCutShort();
  const passes = results.filter(({ verdict }) => verdict === "pass");
  const failures = results.filter(({ verdict }) => verdict !== "pass");
  const linesOf = (some: typeof results) => textLines(some, false).split("\n").filter(Boolean);
  for (const line of linesOf(passes)) reporter.event("checked", line);
  if (any ? passes.length > 0 : failures.length === 0) return;
  const [first, ...others] = linesOf(failures);
  for (const line of others) reporter.error(line);
  throw new Failure(first);
}

export const planLine: Planner = async (flags, reporter) => {
  flags.refuse(["--junit", "--fail-status"], "is for a check that runs by itself");
  const plan = await planCheck(flags, reporter);
  const drain = plan.starts.length * (TERMINATE_MS + 2 * KILL_MS);
  return {
    settings: { reporter, rules: {}, drain, seed: 0 },
    routes: [],
    isPlain: true,
    readsStdin: flags.all("--from", (path) => path).includes("-"),
    async start(runtime, table) {
      const watch = { signal: runtime.stopping, isLive: () => false };
      if (plan.starts.length === 0) return judge(runtime, await runChecks(plan, watch), plan.any);
      // They are stopped before the line is over, so that its next run finds their ports free.
      const servers = new Servers(plan, variablesOf(table));
      try {
        const results = await servers.startAndCheck(watch);
        judge(runtime, results, plan.any && !servers.hasFailed);
      } catch (error) {
        servers.showLastLines();
        await servers.stop();
        throw error;
      }
      const ends = [servers.watch(false), sleep(Infinity, runtime.stopping)];
      runtime.own(Promise.race(ends).finally(() => servers.stop()));
    },
  };
};
