// The flags of `check` that hold for a whole run, and the checks that it is made of.
import { UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration, integer } from "../../cli/values.ts";
import type { Target } from "../../net/address/address.ts";
import type { NetSettings } from "../../net/settings.ts";
import { planNet } from "../common/net_plan.ts";
import {
  type Check,
  type CheckPlan,
  type CheckTarget,
  mayUseTls,
  type Repeating,
} from "../../check/model.ts";
import { PROBES } from "../../check/probes/table.ts";
import { secretHeaders, secretsSent } from "../../check/secrets.ts";
import { planSettings, refuseWithoutEffect } from "./settings.ts";
import { readCheckTargets, refuseTooMany } from "./targets/targets.ts";
import { percentage, waitLimit } from "./values.ts";

/** A `--start`, with the checks that show its server to be up. */
interface Start {
  readonly line: string;
  readonly checks: readonly Check[];
}

export interface StartingPlan extends CheckPlan {
  readonly starts: readonly Start[];
}

const DEFAULT_INTERVAL_MS = 100;
const DEFAULT_START_WAIT_MS = 60_000;
const MAX_STARTS = 64;
/** The time of each is kept, for exact percentiles. */
const MAX_ATTEMPTS = 10_000_000;
const MAX_CONCURRENCY = 1_000;

function planRepeating(flags: Flags, targets: readonly CheckTarget[]): Repeating | undefined {
  const count = flags.get("--count", integer(1, MAX_ATTEMPTS));
  if (count === undefined) {
    return void flags.refuse(["--concurrency", "--max-loss"], "needs --count");
  }
  flags.refuse(["--explain"], "tells of one try, so it cannot go with --count");
  if (count * targets.length > MAX_ATTEMPTS) {
    flags.refuse(["--count"], `takes at most ${MAX_ATTEMPTS} tries over all targets`);
  }
  const concurrency = flags.get("--concurrency", integer(1, MAX_CONCURRENCY)) ?? 1;
  if (concurrency > 1 && (flags.has("-p") || targets.some(({ source }) => source?.port))) {
    flags.refuse(["--concurrency"], "cannot go with a source port, which only one socket can have");
  }
  return {
    count,
    concurrency: Math.min(concurrency, count),
    interval: flags.get("--interval", duration) ?? 0,
    maxLoss: flags.get("--max-loss", percentage) ?? 0,
  };
}

/** Every kind of connection that these targets may make, which decides the flags that apply. */
function dialsOf(targets: readonly CheckTarget[]): Target[] {
  return targets.flatMap((target) => target.hosts ?? target).flatMap((target) => {
    const { kind, address, socket, source } = target;
    if (PROBES[kind].dialsNothing && address.transport === "unix") return [];
    const addresses = [socket ?? address];
    if (mayUseTls(target) && addresses[0].transport !== "wss") {
      addresses.push({ ...address, transport: "tls" });
    }
    return addresses.map((address) => ({ address, source, copies: 1 }));
  });
}

function planNetFor(
  flags: Flags,
  targets: readonly CheckTarget[],
  reporter: Reporter,
): NetSettings {
  refuseWithoutEffect(flags, targets);
  return planNet(flags, { listens: [], targets: dialsOf(targets) }, reporter);
}

async function planChecks(
  flags: Flags,
  targets: readonly CheckTarget[],
  net: NetSettings,
): Promise<Check[]> {
  const settings = await planSettings(flags, targets, net);
  if ((settings.stable?.period ?? 0) >= (flags.get("--wait", waitLimit) ?? Infinity)) {
    flags.refuse(["--stable"], "must be shorter than --wait");
  }
  const secrets = [...secretHeaders(net.headers), ...secretsSent(settings.send)];
  const withSecrets = (target: CheckTarget): CheckTarget => ({
    ...target,
    secrets: [...target.secrets, ...secrets],
    hosts: target.hosts?.map(withSecrets),
  });
  return targets.map((target) => ({ target: withSecrets(target), settings, net }));
}

function shellLine(text: string, flag: string): string {
  if (text.trim() === "") {
    throw new UsageError(`${flag} needs a command, as in ${flag} 'npm start'`);
  }
  return text;
}

export async function planCheck(flags: Flags, reporter: Reporter): Promise<StartingPlan> {
  const file = flags.has("--from") ? await import("./targets/from_file.ts") : undefined;
  const given = file && flags.positionals.length === 0 ? [] : await readCheckTargets(flags);
  const lines = await file?.readLines(flags) ?? [];
  const targets = [...given, ...lines.flatMap((line) => line.targets)];
  refuseTooMany(targets.length);
  if (flags.trailing && !flags.trailing[0]) throw new UsageError("-- needs a command after it");
  if (!flags.trailing) flags.refuse(["--run-anyway"], "needs a command after --");

  const shared = planNetFor(flags, targets, reporter);
  const checks = await planChecks(flags, given, shared);
  const starts: Start[] = [];
  for (const line of lines) {
    await file!.namingLine(line, async () => {
      refuseWithoutEffect(line.flags, line.targets);
      const net = line.setsNetwork ? planNetFor(line.flags, line.targets, reporter) : shared;
      const fileLine = { file: line.file, line: line.number };
      const own = (await planChecks(line.flags, line.targets, net))
        .map((check) => ({ ...check, fileLine }));
      checks.push(...own);
      for (const start of line.flags.all("--start", shellLine)) {
        starts.push({ line: start, checks: own });
      }
    });
  }
  if (flags.has("--start")) {
    const claimed = new Set(starts.flatMap((start) => start.checks));
    const others = checks.filter((check) => !claimed.has(check));
    starts.unshift(...flags.all("--start", shellLine).map((line) => ({ line, checks: others })));
  }
  if (starts.length > MAX_STARTS) throw new UsageError(`the limit is ${MAX_STARTS} of --start`);

  const limit = flags.get("--wait", waitLimit) ?? (starts[0] && DEFAULT_START_WAIT_MS);
  if (!limit && !flags.has("--count") && !checks.some(({ settings }) => settings.stable)) {
    flags.refuse(["--interval"], "needs --wait or --count, or else --stable");
  }
  const interval = flags.get("--interval", duration) ?? DEFAULT_INTERVAL_MS;
  return {
    checks,
    starts,
    delay: flags.get("--delay", duration),
    reporter,
    waiting: limit === undefined ? undefined : { limit, interval },
    repeating: planRepeating(flags, targets),
    any: flags.has("--any"),
    explains: flags.has("--explain"),
  };
}
