import type { Command, Planner } from "../../common/command.ts";
import { readPair } from "../../common/forward_plan.ts";
import { serving } from "../../common/process/serve.ts";
import { planForwardVia } from "./plan.ts";

export const plan: Planner = planForwardVia;

export const run: Command = serving(plan, readPair);
