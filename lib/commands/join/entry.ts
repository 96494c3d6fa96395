import type { Command } from "../common/command.ts";
import { runJoin } from "../../engine/join/join.ts";
import { planJoin } from "./plan.ts";

export const run: Command = (flags, reporter) => runJoin(planJoin(flags, reporter));
