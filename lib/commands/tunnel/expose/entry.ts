import { planExpose } from "../plan.ts";
import { runExpose } from "./expose.ts";
import type { Command } from "../../command.ts";

export const run: Command = (flags, reporter) => runExpose(planExpose(flags, reporter));
