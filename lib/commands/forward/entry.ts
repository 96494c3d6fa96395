import type { Command, Planner } from "../common/command.ts";
import { readPair } from "../common/forward_plan.ts";
import { serving } from "../common/process/serve.ts";
import { planForward } from "./plan.ts";

export const plan: Planner = planForward;

export const run: Command = serving(plan, readPair);
