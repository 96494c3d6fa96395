import type { Command, Planner } from "../../common/command.ts";
import { serving } from "../../common/process/serve.ts";
import { planBoreClient, planBoreServer, readBoreTarget, refuseForeignFlags } from "./plan.ts";

export const plan: Planner = (flags, reporter) => {
  refuseForeignFlags(flags);
  const planned = (flags.command === "relay" ? planBoreServer : planBoreClient)(flags, reporter);
  reporter.warn("bore's protocol is not encrypted; whoever is on the path can read the traffic");
  return planned;
};

export const run: Command = serving(plan, readBoreTarget);
