import type { Command } from "../common/command.ts";
import { planProxyServer } from "./plan.ts";
import { runProxyServer } from "./server.ts";

export const run: Command = (flags, reporter) => runProxyServer(planProxyServer(flags, reporter));
