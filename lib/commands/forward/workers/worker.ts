import { causeOf } from "../../../base/errors.ts";
import type { Fields } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { Status } from "../../../local/status.ts";
import { planForward, planForwardNet } from "../plan.ts";
import { DRAIN, linesOf, LOADED } from "./protocol.ts";
import { readPair } from "../../common/forward_plan.ts";
import { serve } from "../../common/process/serve.ts";

class WorkerStatus extends Status {
  /** The supervisor makes the same plan, and has given its warnings. */
  isPlanning = true;

  override event(name: string, message: string, fields?: Fields): void {
    if (name === "listening") this.result(name, message, fields);
    else if (!this.isPlanning) super.event(name, message, fields);
  }

  override warn(message: string, fields?: Fields): void {
    if (!this.isPlanning) super.warn(message, fields);
  }
}

async function obey(orders: AsyncGenerator<string>): Promise<void> {
  let isDraining = false;
  Deno.addSignalListener("SIGTERM", () => isDraining = true);
  for await (const order of orders) {
    if (order === DRAIN && !isDraining) Deno.kill(Deno.pid, "SIGTERM");
  }
  Deno.kill(Deno.pid, "SIGINT");
}

export async function runWorker(flags: Flags): Promise<number> {
  const status = new WorkerStatus();
  const level = flags.has("-v") ? "verbose" : flags.has("--quiet") ? "quiet" : "normal";
  status.style = { level, json: true };
  try {
    const pair = readPair(flags)!;
    const net = planForwardNet(flags, pair, status);
    const orders = linesOf(Deno.stdin.readable);
    status.result(LOADED, "");
    const port = Number((await orders.next()).value);
    if (!port) return 0;
    const plan = await planForward(flags, status, { ...pair, listen: { ...pair.listen, port } }, {
      ...net,
      tcp: { ...net.tcp, sharesPort: true },
      udp: { ...net.udp, sharesPort: true },
    });
    status.isPlanning = false;
    const running = serve(plan);
    obey(orders);
    return await running;
  } catch (error) {
    status.error(causeOf(error));
    return 1;
  } finally {
    await status.flush();
  }
}
