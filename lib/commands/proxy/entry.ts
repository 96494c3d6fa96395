import type { Command, Planner } from "../common/command.ts";
import { serving } from "../common/process/serve.ts";
import { planProxyServer } from "./plan.ts";

export const plan: Planner = planProxyServer;

export const run: Command = serving(plan);
