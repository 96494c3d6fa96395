import type { Command } from "../../common/command.ts";
import { runForwardVia } from "./forward.ts";
import { planForwardVia } from "./plan.ts";

export const run: Command = (flags, reporter) => runForwardVia(planForwardVia(flags, reporter));
