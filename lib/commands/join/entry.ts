import type { Command, Planner } from "../common/command.ts";
import { serving } from "../common/process/serve.ts";
import { planJoin } from "./plan.ts";

export const plan: Planner = planJoin;

export const run: Command = serving(plan);
