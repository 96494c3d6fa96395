import type { Command } from "../common/command.ts";
import { runConversation } from "../../engine/conversation/conversation.ts";
import { planConversation } from "./plan.ts";

export const run: Command = (flags, reporter) => runConversation(planConversation(flags, reporter));
