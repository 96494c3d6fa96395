import type { Command } from "../../common/command.ts";
import { planExpose } from "./plan.ts";
import { runExpose } from "../../../engine/sources/tunnel.ts";

export const run: Command = (flags, reporter) => runExpose(planExpose(flags, reporter));
