// `check` as a line of `netrex up`: the lines after it start once it has passed.
import { Failure } from "../../base/errors.ts";
import { textLines } from "../../check/report/lines.ts";
import { runChecks } from "../../check/runner.ts";
import type { Planner } from "../common/command.ts";
import { planCheck } from "./plan.ts";

export const planLine: Planner = async (flags, reporter) => {
  flags.refuse(["--junit", "--fail-status"], "is for a check that runs by itself");
  const plan = await planCheck(flags, reporter);
  return {
    settings: { reporter, rules: {}, drain: 0, seed: 0 },
    routes: [],
    isPlain: true,
    readsStdin: flags.all("--from", (path) => path).includes("-"),
    async start(runtime) {
      const results = await runChecks(plan, { signal: runtime.stopping, isLive: () => false });
      if (runtime.stopping.aborted) return runtime.noteCutShort();
      const passes = results.filter(({ verdict }) => verdict === "pass");
      const failures = results.filter(({ verdict }) => verdict !== "pass");
      const linesOf = (some: typeof results) => textLines(some, false).split("\n").filter(Boolean);
      for (const line of linesOf(passes)) reporter.event("checked", line);
      if (plan.any ? passes.length > 0 : failures.length === 0) return;
      const [first, ...others] = linesOf(failures);
      for (const line of others) reporter.error(line);
      throw new Failure(first);
    },
  };
};
