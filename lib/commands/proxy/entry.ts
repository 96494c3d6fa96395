import type { Command } from "../common/command.ts";
import { planProxyServer } from "./plan.ts";
import { runProxyServer } from "../../engine/proxy/proxy.ts";

export const run: Command = (flags, reporter) => runProxyServer(planProxyServer(flags, reporter));
