import type { Command, Planner } from "../common/command.ts";
import { serving } from "../common/process/serve.ts";
import { planConversation } from "./plan.ts";

export const plan: Planner = planConversation;

export const run: Command = serving(plan);
