import type { Command } from "../common/command.ts";
import { planControl } from "../common/control_plan.ts";
import { runForward } from "../../engine/targets/pool.ts";
import { planForward } from "./plan.ts";

export const run: Command = async (flags, reporter) => {
  if (flags.has("--workers")) {
    return await (await import("./workers/entry.ts")).runWorkers(flags, reporter);
  }
  const control = planControl(flags);
  if (!control && !flags.has("--config")) return await runForward(planForward(flags, reporter));
  return await (await import("./controlled.ts")).runControlled(flags, control, reporter);
};
