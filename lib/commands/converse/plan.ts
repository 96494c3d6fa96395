// The plan for netrex with no subcommand, checked in full before any socket opens.
import { UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration, integer, nonZero, type ValueParser } from "../../cli/values.ts";
import type { Stage } from "../../base/stage.ts";
import { dialectOf } from "../../local/status.ts";
import { tracer } from "../../local/trace.ts";
import type { Address } from "../../net/address/address.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { defaultTransport, readListens, readTargets } from "../common/endpoints.ts";
import { planDialectNet } from "../common/dialect_net_plan.ts";
import { planTrace } from "../common/trace_plan.ts";
import { planLocal } from "./local_plan.ts";
import { endingAfter, paced, telnet } from "./peer_stages.ts";
import {
  Conversation,
  type ConversationPlan,
  policyOf,
  type RoutingMode,
} from "../../engine/conversation/conversation.ts";
import type { Plan } from "../../engine/plan.ts";
import { DEFAULT_NAME } from "../../engine/route_table.ts";
import { kindOf } from "../../os/stdio.ts";
import { arePlain } from "../common/polling.ts";
import { clientCount, planCarrying } from "../common/runtime_plan.ts";

const DEFAULT_STALL_MS = 10_000;
/** Scripts written for Debian's nc get their reply in spite of `-q0`. */
const LEAST_QUIT_MS = 1_000;

const quitTime: ValueParser<number> = (text, flag) =>
  /^-\d+$/.test(text.trim()) ? Infinity : duration(text, flag) || LEAST_QUIT_MS;

const isDatagram = ({ transport }: Address) => TRANSPORTS[transport].framing === "datagram";

export function planConversation(flags: Flags, reporter: Reporter): Plan {
  const transport = defaultTransport(flags);
  const { listens, words, tookSource } = readListens(flags, transport);
  const targets = readTargets(flags, words, transport);
  if (listens.length + targets.length === 0) {
    throw new UsageError(
      "nothing to do: give a HOST:PORT to connect to, or -l PORT; see netrex -h",
    );
  }
  if (listens.length === 0) {
    flags.refuse(["-k", "-m", "--broker", "--end-at-null"], "needs a listener; add -l PORT");
  }
  if (targets.length === 0) flags.refuse(["-r", "-R"], "needs a target; to keep listening, use -L");
  flags.atMostOne("--fm", "--broker");

  const listenAddresses = listens.map(({ address }) => address);
  const addresses = [...listenAddresses, ...targets.map(({ address }) => address)];
  const net = planDialectNet(flags, { listens: listenAddresses, targets, tookSource }, reporter);
  // The trace is of each peer, and the rules and the policy depend on what follows.
  const { settings, faults } = planCarrying(flags, reporter, { rules: {}, trace: undefined });
  const local = planLocal(flags, addresses, settings.seed);
  const routing = (flags.has("--broker") ? "hub" : flags.text("--fm") ?? "none") as RoutingMode;
  const hasOwnInput = /^(stdin|generator|exec-shared)$/.test(local.input.mode);
  if (routing.endsWith("channels")) {
    if (!hasOwnInput && local.input.mode !== "none") {
      flags.refuse(["-e", "-i"], `answers each peer itself, so it cannot go with --fm ${routing}`);
    }
    const [only] = addresses;
    const oneSide = addresses.length === 1;
    if (oneSide && (targets.length > 0 || TRANSPORTS[only.transport].over === "unix")) {
      throw new UsageError(
        `--fm ${routing} has nothing to pair these peers with; add a second side`,
      );
    }
  }
  if (!hasOwnInput) flags.refuse(["--eai", "--send-only"], "needs an input that can end");

  const silence = flags.get("-w", duration);
  if (!silence) flags.refuse(["--timeout-fails"], "needs -w");
  flags.atMostOne("--timeout-fails", "-q");
  // As in netcat, where a UDP listener with -w0 leaves after its first datagram.
  const leavesAtOnce = silence === 0 && targets.length === 0 && addresses.every(isDatagram);
  const sendsAndExits = silence === 0 && hasOwnInput && listens.length === 0 &&
    addresses.every(isDatagram);
  const endsPromptly = Boolean(dialectOf(reporter)?.endsPromptly);
  const endsPresentPeers = endsPromptly && flags.has("-k") && flags.has("--end-at-null");
  const rules = {
    ...endingRules(flags, routing),
    ...endsPresentPeers && { noShutdown: true },
    silence: silence || (leavesAtOnce ? 1 : undefined),
  };
  const plan: ConversationPlan = {
    ...{ listens, targets, routing, local, net },
    maxClients: flags.get("-m", clientCount),
    reconnect: { afterClose: flags.has("-r"), afterError: flags.has("-R") },
    exitAfterInput: flags.has("--eai", "--send-only") || sendsAndExits,
    stages: peerStages(flags),
    countsReads: flags.has("--max-reads"),
    ...{ endsPromptly, endsPresentPeers },
    timeoutFails: flags.has("--timeout-fails"),
  };
  const [source, { mode }] = [new Conversation(plan), local.input];
  const hasPlainInput = mode === "stdin"
    ? kindOf("stdin") !== "other"
    : ["none", "echo", "generator"].includes(mode);
  return {
    settings: { ...settings, rules, policy: policyOf(plan) },
    routes: [{ name: DEFAULT_NAME, source, target: source.target, faults }],
    isPlain: hasPlainInput && arePlain(addresses, local.output),
    readsStdin: mode === "stdin",
  };
}

function peerStages(flags: Flags): Stage[] {
  const [trace, pause] = [planTrace(flags), flags.get("--pace", nonZero(duration))];
  const reads = flags.get("--max-reads", integer(1, Number.MAX_SAFE_INTEGER));
  return [
    ...(trace ? [tracer(trace, "<>")] : []),
    ...(flags.has("--telnet") ? [telnet] : []),
    ...(pause ? [paced(pause)] : []),
    ...(reads ? [endingAfter(reads)] : []),
  ];
}

function endingRules(flags: Flags, routing: RoutingMode): EndingRules {
  flags.atMostOne("-N", "--no-shutdown");
  flags.atMostOne("-q", "--eai");
  if (routing !== "hub") flags.refuse(["--stall"], "needs --fm hub");
  if (routing !== "none") {
    flags.refuse(
      ["-q", "-N"],
      `has no effect with --fm ${routing}, where the end of input closes nothing`,
    );
  }
  return {
    quit: flags.get("-q", quitTime),
    noShutdown: flags.has("--no-shutdown"),
    keepsListening: flags.has("--mc"),
    inputCarriesOver: flags.has("-r", "-L", "-k"),
    stall: flags.get("--stall", nonZero(duration)) ?? DEFAULT_STALL_MS,
  };
}
