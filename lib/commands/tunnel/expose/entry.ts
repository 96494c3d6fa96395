import type { Command, Planner } from "../../common/command.ts";
import { serving } from "../../common/process/serve.ts";
import { planExpose } from "./plan.ts";
import { readPublications } from "./publications.ts";

export const plan: Planner = planExpose;

export const run: Command = serving(plan, readPublications);
