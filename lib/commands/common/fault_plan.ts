import { UsageError } from "../../base/errors.ts";
import type { Flags } from "../../cli/flags.ts";
import { chance, duration, milliseconds, nonZero, pattern } from "../../cli/values.ts";
import { type Fault, parseFault, type Scope } from "../../stages/fault.ts";
import type { SweepPlan } from "../../sweep/run.ts";

/** netcrab's three flags for one scope. A lone minimum is a fixed delay. */
function netcrabFaults(flags: Flags, prefix: "--sd" | "--rd", scope: Scope): Fault[] {
  const min = flags.get(`${prefix}min`, milliseconds) ?? 0;
  const max = flags.get(`${prefix}max`, milliseconds) ?? min;
  if (min > max) throw new UsageError(`${prefix}min ${min} is above ${prefix}max ${max}`);
  const dropChance = flags.get(`${prefix}rop`, chance) ?? 0;
  const texts = [
    ...dropChance > 0 ? [`drop=${dropChance.toFixed(12)}`] : [],
    ...max > 0 ? [`delay=${min}ms..${max}ms`] : [],
  ];
  return texts.map((text) => ({ ...parseFault(text, `${prefix}min`), scope, isTranslated: true }));
}

export function planFaults(flags: Flags): Fault[] {
  const given = flags.all("--fault", parseFault);
  const onClients = given.find(({ admit }) => admit);
  if (onClients && flags.table.find(flags.command, "-l") && !flags.has("-l", "-L")) {
    throw new UsageError(`--fault ${onClients.kind} acts on new clients, so it needs -l or -L`);
  }
  return [
    ...netcrabFaults(flags, "--sd", "input"),
    ...netcrabFaults(flags, "--rd", "received"),
    ...given,
  ];
}

export function planSweep(flags: Flags, command?: readonly string[]): SweepPlan | undefined {
  if (!flags.table.find(flags.command, "--sweep")) return undefined;
  if (!flags.has("--sweep")) {
    return void flags.refuse(["--sweep-timeout", "--sweep-match", "--junit"], "needs --sweep");
  }
  if (!command) throw new UsageError("--sweep needs a command to run, as in: --sweep -- npm test");
  const junit = flags.text("--junit");
  return {
    timeout: flags.get("--sweep-timeout", nonZero(duration)),
    match: flags.get("--sweep-match", pattern),
    json: flags.has("--json"),
    // `up` moves to its file's folder.
    junitPath: junit && (/^([/\\]|\w:)/.test(junit) ? junit : `${Deno.cwd()}/${junit}`),
  };
}
