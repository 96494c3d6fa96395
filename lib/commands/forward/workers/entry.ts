// `forward --workers N`: a supervisor, and N processes that each listen on the same port.
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";
import { integer } from "../../../cli/values.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { LINUX_PATHS } from "../../../os/platform.ts";
import { planForward, planForwardNet } from "../plan.ts";
import { WORKER_MARK } from "./protocol.ts";
import { supervise } from "./supervisor.ts";
import { runWorker } from "./worker.ts";
import type { Plan } from "../../../engine/plan.ts";
import type { Address } from "../../../net/address/address.ts";
import type { NetSettings } from "../../../net/settings.ts";
import type { Command } from "../../common/command.ts";
import { planSweep } from "../../common/fault_plan.ts";
import { readPair } from "../../common/forward_plan.ts";
import { serve } from "../../common/process/serve.ts";
import { splitCommand } from "../../common/process/trailing.ts";
import { planControl, planInspect } from "../../common/control_plan.ts";

const MAX_WORKERS = 256;

/** Each with what the workers would have to share. */
const UNSHARED_FLAGS: Record<string, string> = {
  "--control": "the forwards and faults that it changes",
  "--config": "the forwards that it describes",
  "--sweep": "the requests that it gathers",
  "--inspect": "the traffic that it shows",
  "--trace": "one trace",
  "--record": "one file",
  "-m": "one count of clients",
  "--fault": "a fault's counts and its random choices",
};

const cannotShare = (what: string) => `cannot go with --workers: processes cannot share ${what}`;

function checkSharing(
  flags: Flags,
  listen: Address,
  net: NetSettings,
  { settings: { output }, routes }: Plan,
): void {
  if (output) flags.refuse(["-o"], cannotShare("stdout"));
  if (routes[0].faults.length > 0) {
    throw new UsageError(`a fault ${cannotShare(UNSHARED_FLAGS["--fault"])}`);
  }
  const { over } = TRANSPORTS[listen.transport];
  if (over !== "tcp" && over !== "udp") {
    throw new UsageError(`a ${listen.transport}: listener ${cannotShare("its path")}`);
  }
  if (/^(tls|wss)$/.test(listen.transport) && !net.tls.identity) {
    throw new UsageError("--workers needs --cert, or each would make up a certificate of its own");
  }
}

export const run: Command = async (given, reporter) => {
  const [flags, command] = splitCommand(given, readPair);
  if (Deno.env.has(WORKER_MARK)) return await runWorker(flags);
  const count = flags.get("--workers", integer(1, MAX_WORKERS))!;
  for (const [name, what] of Object.entries(UNSHARED_FLAGS)) {
    flags.refuse([name], cannotShare(what));
  }
  const control = planControl(flags, command !== undefined);
  planSweep(flags);
  planInspect(flags);
  const pair = readPair(flags)!;
  const net = planForwardNet(flags, pair, reporter);
  const plan = await planForward(flags, reporter, pair, net);
  checkSharing(flags, pair.listen, net, plan);
  if (count === 1) return await serve(plan, { control, command });
  if (command) throw new UsageError(`-- COMMAND ${cannotShare("one command")}`);
  flags.refuse(
    ["--user"],
    "cannot go with --workers, where a worker that is replaced must open the port again",
  );
  if (!LINUX_PATHS) {
    flags.refuse(["--workers"], "needs Linux, which spreads clients over processes");
  }
  return await supervise(count, { listen: pair.listen, net, settings: plan.settings });
};
