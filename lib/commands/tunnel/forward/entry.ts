import type { Command } from "../../common/command.ts";
import { runForwardVia } from "../../../engine/targets/relay.ts";
import { planForwardVia } from "./plan.ts";

export const run: Command = (flags, reporter) => runForwardVia(planForwardVia(flags, reporter));
