import type { Command } from "../common/command.ts";
import { runForward } from "./forward.ts";
import { planForward } from "./plan.ts";

export const run: Command = (flags, reporter) => runForward(planForward(flags, reporter));
