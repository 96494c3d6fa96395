import { planConversation } from "./plan.ts";
import { runConversation } from "./conversation.ts";
import type { Command } from "../command.ts";

export const run: Command = (flags, reporter) => runConversation(planConversation(flags, reporter));
