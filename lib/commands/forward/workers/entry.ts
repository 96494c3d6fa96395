// `forward --workers N`: a supervisor, and N processes that each listen on the same port.
import { UsageError } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { integer } from "../../../cli/values.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { LINUX_PATHS } from "../../../os/platform.ts";
import { type ForwardPlan, runForward } from "../../../engine/targets/pool.ts";
import { planForward } from "../plan.ts";
import { WORKER_MARK } from "./protocol.ts";
import { supervise } from "./supervisor.ts";
import { runWorker } from "./worker.ts";

const MAX_WORKERS = 256;

/** Each with what the workers would have to share. */
const UNSHARED_FLAGS: Record<string, string> = {
  "--control": "the forwards and faults that it changes",
  "--config": "the forwards that it describes",
  "--record": "one file",
  "-m": "one count of clients",
  "--fault": "a fault's counts and its random choices",
};

const cannotShare = (what: string) => `cannot go with --workers: processes cannot share ${what}`;

function checkSharing(flags: Flags, { listen, net, output, service }: ForwardPlan): void {
  if (output) flags.refuse(["-o"], cannotShare("stdout"));
  if (service.faults.length > 0) {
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

export function runWorkers(flags: Flags, reporter: Reporter): Promise<number> {
  if (Deno.env.has(WORKER_MARK)) return runWorker(flags);
  const count = flags.get("--workers", integer(1, MAX_WORKERS))!;
  for (const [name, what] of Object.entries(UNSHARED_FLAGS)) {
    flags.refuse([name], cannotShare(what));
  }
  const plan = planForward(flags, reporter);
  checkSharing(flags, plan);
  if (count === 1) return runForward(plan);
  if (!LINUX_PATHS) {
    flags.refuse(["--workers"], "needs Linux, which spreads clients over processes");
  }
  return supervise(count, plan);
}
