import { UsageError } from "../../base/errors.ts";
import type { Effect, Fault, Scope } from "../../stages/faults.ts";
import type { Trigger } from "../../stages/trigger.ts";
import type { Flags } from "../../cli/flags.ts";
import { didYouMean } from "../../cli/suggest.ts";
import {
  badValue,
  chance,
  duration,
  milliseconds,
  size,
  type ValueParser,
} from "../../cli/values.ts";

const anySize = (min: number) => size(min, Number.MAX_SAFE_INTEGER);

const delayRange: ValueParser<Effect> = (text, flag) => {
  const [min, max = min, extra] = text.split("..").map((part) => duration(part, flag));
  if (extra !== undefined) {
    throw badValue(text, flag, "write a time, or a range such as 50ms..150ms");
  }
  if (/^[\d.]+\.\.[\d.]+[a-z]/i.test(text) && min > 0) {
    throw badValue(text, flag, "give both ends a unit");
  }
  if (min > max) throw badValue(text, flag, "the minimum is above the maximum");
  return { kind: "delay", min, max };
};

/** A size is told from a time by its B. */
const trigger: ValueParser<Trigger> = (text, flag) =>
  /b$/i.test(text) ? { bytes: anySize(0)(text, flag) } : { milliseconds: duration(text, flag) };

const EFFECTS: Record<Effect["kind"], ValueParser<Effect>> = {
  delay: delayRange,
  drop: (text, flag) => ({ kind: "drop", chance: chance(text, flag) }),
  dup: (text, flag) => ({ kind: "dup", chance: chance(text, flag) }),
  rate: (text, flag) => ({ kind: "rate", bytes: anySize(1)(text.replace(/\/s$/i, ""), flag) }),
  slice: (text, flag) => ({ kind: "slice", bytes: anySize(1)(text, flag) }),
  reset: (text, flag) => ({ kind: "reset", trigger: trigger(text, flag) }),
  hang: (text, flag) => ({ kind: "hang", trigger: trigger(text, flag) }),
};

export const parseFault: ValueParser<Fault> = (text, flag) => {
  const [, scope = "both", kind, value] = /^(?:(up|down):)?(\w+)=(.*)$/s.exec(text.trim()) ?? [];
  if (!kind) throw badValue(text, flag, "write [up:|down:]KIND=VALUE, as in delay=100ms");
  if (!Object.hasOwn(EFFECTS, kind)) {
    const kinds = Object.keys(EFFECTS);
    throw badValue(text, flag, `the kinds are ${kinds.join(", ")}${didYouMean(kind, kinds)}`);
  }
  return { scope: scope as Scope, ...EFFECTS[kind as Effect["kind"]](value, `${flag} ${kind}`) };
};

/** netcrab's three flags for one scope. A lone minimum is a fixed delay. */
function netcrabFaults(flags: Flags, prefix: "--sd" | "--rd", scope: Scope): Fault[] {
  const min = flags.get(`${prefix}min`, milliseconds) ?? 0;
  const max = flags.get(`${prefix}max`, milliseconds) ?? min;
  if (min > max) throw new UsageError(`${prefix}min ${min} is above ${prefix}max ${max}`);
  const dropChance = flags.get(`${prefix}rop`, chance) ?? 0;
  const faults: Fault[] = [];
  if (dropChance > 0) faults.push({ scope, kind: "drop", chance: dropChance });
  if (max > 0) faults.push({ scope, kind: "delay", min, max });
  return faults;
}

export function planFaults(flags: Flags): Fault[] {
  return [
    ...netcrabFaults(flags, "--sd", "input"),
    ...netcrabFaults(flags, "--rd", "received"),
    ...flags.all("--fault", parseFault),
  ];
}
