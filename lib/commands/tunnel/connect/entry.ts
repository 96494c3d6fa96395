// `netrex TARGET --via RELAY`: stdin and stdout to a private service, or to a host on the relay's side.
import { UsageError } from "../../../base/errors.ts";
import { duration } from "../../../cli/values.ts";
import {
  Conversation,
  type ConversationPlan,
  policyOf,
} from "../../../engine/conversation/conversation.ts";
import { DEFAULT_NAME } from "../../../engine/route_table.ts";
import { RelayTarget } from "../../../engine/targets/relay.ts";
import type { Command, Planner } from "../../common/command.ts";
import { defaultTransport, privateService, readTargets } from "../../common/endpoints.ts";
import { planNet } from "../../common/net_plan.ts";
import { serving } from "../../common/process/serve.ts";
import { outputFormat, planCarrying } from "../../common/runtime_plan.ts";
import { planClient, reachable, requireToken } from "../client_plan.ts";
import { VIA_FLAGS } from "../options.ts";

/** Of the main command's own options. */
const HONOURED = ["-u", "-o", "-w", "-N", "-n", "-s", "-p", "-4", "-6", "-G", "--drain"];

export const plan: Planner = (flags, reporter) => {
  if (!flags.has("--via")) flags.refuse(VIA_FLAGS, "needs --via RELAY");
  const own = flags.table.command("main").groups.flatMap(({ options }) => options);
  const foreign = flags.given.find(({ option }) =>
    own.includes(option) && !option.names.some((name) => HONOURED.includes(name))
  );
  if (foreign) {
    throw new UsageError(`${foreign.spelling} cannot go with --via; use netrex forward --via`);
  }
  const [words, transport] = [flags.positionals, defaultTransport(flags)];
  const named = words.length === 1 && privateService(words[0], transport);
  const targets = named ? [named] : readTargets(flags, words, transport);
  if (targets.length !== 1) {
    throw new UsageError("--via needs one target, as in: netrex ssh --via far.example");
  }
  const [client, others] = planClient(flags, { listens: [], dials: [] }, reporter);
  const tunnel = { ...client, token: requireToken(flags), isForOneConnection: true };
  const relay = new RelayTarget(targets.map(reachable), tunnel);
  const rules = { silence: flags.get("-w", duration) || undefined };
  const { settings, faults } = planCarrying(flags, reporter, { rules });
  const conversation: ConversationPlan = {
    listens: [],
    targets,
    dial: (signal) => relay.connect(signal),
    routing: "none",
    local: {
      input: { mode: "stdin", keys: false, endsAtNull: false },
      output: outputFormat(flags, "stdout"),
      crlf: false,
      lines: false,
    },
    net: planNet(others, { listens: [], targets: [] }, reporter),
    reconnect: { afterClose: false, afterError: false },
    exitAfterInput: false,
    stages: [],
    countsReads: false,
    timeoutFails: false,
    endsPromptly: false,
    endsPresentPeers: false,
  };
  const source = new Conversation(conversation);
  return {
    settings: { ...settings, policy: policyOf(conversation) },
    routes: [{ name: DEFAULT_NAME, source, target: relay, faults }],
    isPlain: false,
    readsStdin: true,
  };
};

export const run: Command = serving(plan);
