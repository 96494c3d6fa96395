// The flags that every command that carries traffic takes.
import type { Retry } from "../../base/redial.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration, integer, milliseconds, nonZero, type ValueParser } from "../../cli/values.ts";
import { MAX_CLIENTS } from "../../engine/client_limit.ts";
import type { FaultSpec } from "../../engine/route_faults.ts";
import type { RuntimeSettings } from "../../engine/runtime.ts";
import type { OutputFormat } from "../../local/stdout.ts";
import { parseUser } from "../../os/accounts.ts";
import { HAS_LIBC } from "../../os/platform.ts";
import { planFaults } from "./fault_plan.ts";
import { planRecording } from "./record_plan.ts";
import { planTrace } from "./trace_plan.ts";

const DEFAULT_DRAIN_MS = 5_000;
const DEFAULT_PERIOD_MS = 1_000;
const DEFAULT_INTERVAL_MS = 1_000;
const MAX_SEED = 2 ** 32 - 1;

export const clientCount = integer(1, MAX_CLIENTS);

export function outputFormat(flags: Flags, usual: string): OutputFormat | undefined {
  const mode = flags.text("-o") ?? usual;
  return mode === "none" ? undefined : mode as OutputFormat;
}

export function periodOf(flags: Flags): number {
  return flags.get("--st", nonZero(milliseconds)) ?? DEFAULT_PERIOD_MS;
}

const retryCount: ValueParser<number> = (text, flag) =>
  text.trim().toLowerCase() === "forever"
    ? Infinity
    : integer(0, Number.MAX_SAFE_INTEGER)(text, flag);

export function planRetry(flags: Flags): Retry {
  return {
    times: flags.get("--retry", retryCount) ?? 0,
    interval: flags.get("--interval", duration) ?? DEFAULT_INTERVAL_MS,
  };
}

/** For a target that is dialled for each client. */
export function planDialRetry(flags: Flags): Retry | undefined {
  if (flags.has("--retry")) return planRetry(flags);
  flags.refuse(["--interval"], "needs --retry");
}

/** What the routes of one command line share, and the faults that each starts with. */
export interface Carrying {
  readonly settings: RuntimeSettings;
  readonly faults: readonly FaultSpec[];
}

/** `own` is for a command that reads some of these flags in its own way. */
export function planCarrying(
  flags: Flags,
  reporter: Reporter,
  own: Partial<RuntimeSettings> = {},
): Carrying {
  const faults = planFaults(flags);
  const input = flags.text("-i");
  const mayGetFaults = faults.length > 0 || flags.has("--control", "--config") ||
    flags.isControlled;
  if (!mayGetFaults && input !== "rand" && input !== "fixed") {
    flags.refuse(["--seed"], "needs a fault, or -i rand or fixed");
  }
  if (!HAS_LIBC) flags.refuse(["--user"], "is not available on Windows");
  // A period alone asks for statistics, unless it is there to pace the beacon.
  const stats = flags.has("--stats") || (flags.has("--st") && input !== "pfqoscli");
  const settings = {
    reporter,
    rules: own.rules ?? { silence: flags.get("-w", nonZero(duration)) },
    drain: flags.get("--drain", duration) ?? DEFAULT_DRAIN_MS,
    seed: flags.get("--seed", integer(0, MAX_SEED)) ?? Math.floor(Math.random() * MAX_SEED),
    statsPeriod: stats ? periodOf(flags) : undefined,
    openTap: planRecording(flags),
    trace: planTrace(flags),
    user: flags.get("--user", parseUser),
    ...own,
  };
  return { settings, faults: faults.map((fault) => ({ fault })) };
}
