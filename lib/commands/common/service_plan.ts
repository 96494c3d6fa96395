import type { Flags } from "../../cli/flags.ts";
import { duration, integer, milliseconds, nonZero } from "../../cli/values.ts";
import type { OutputFormat } from "../../local/stdout.ts";
import { MAX_CLIENTS } from "../../engine/client_limit.ts";
import type { ServiceOptions } from "../../session/service.ts";
import { planFaults } from "./fault_plan.ts";
import { planRecording } from "./record_plan.ts";

const DEFAULT_DRAIN_MS = 5_000;
const DEFAULT_PERIOD_MS = 1_000;
const MAX_SEED = 2 ** 32 - 1;

export const clientCount = integer(1, MAX_CLIENTS);

export function outputFormat(flags: Flags, usual: string): OutputFormat | undefined {
  const mode = flags.text("-o") ?? usual;
  return mode === "none" ? undefined : mode as OutputFormat;
}

export function periodOf(flags: Flags): number {
  return flags.get("--st", nonZero(milliseconds)) ?? DEFAULT_PERIOD_MS;
}

/** The flags that every command that carries traffic takes. */
export function planService(flags: Flags): ServiceOptions {
  const faults = planFaults(flags);
  const input = flags.text("-i");
  const mayGetFaults = faults.length > 0 || flags.has("--control", "--config");
  if (!mayGetFaults && input !== "rand" && input !== "fixed") {
    flags.refuse(["--seed"], "needs a fault, or -i rand or fixed");
  }
  // A period alone asks for statistics, unless it is there to pace the beacon.
  const stats = flags.has("--stats") || (flags.has("--st") && input !== "pfqoscli");
  return {
    drain: flags.get("--drain", duration) ?? DEFAULT_DRAIN_MS,
    faults,
    seed: flags.get("--seed", integer(0, MAX_SEED)) ?? Math.floor(Math.random() * MAX_SEED),
    statsPeriod: stats ? periodOf(flags) : undefined,
    openTap: planRecording(flags),
  };
}
