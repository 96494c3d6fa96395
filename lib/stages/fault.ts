// A fault, and how the user writes one.
import { didYouMean } from "../cli/suggest.ts";
import { badValue, chance, type ValueParser } from "../cli/values.ts";
import type { Behaviour } from "./fault_kinds/kind.ts";
import { FAULT_KINDS } from "./fault_kinds/table.ts";

/** Beside the directions, `input` is the local input and `received` all that comes from a peer. */
export type Scope = "up" | "down" | "both" | "input" | "received";

export interface Fault extends Behaviour {
  readonly kind: string;
  readonly scope: Scope;
  /** That a connection gets it. */
  readonly chance: number;
  /** As the user wrote it. */
  readonly text: string;
}

const MAX_TEXT = 200;

export const parseFault: ValueParser<Fault> = (given, flag) => {
  const text = given.trim();
  if (text.length > MAX_TEXT) {
    throw badValue(`${text.slice(0, 20)}...`, flag, `the most is ${MAX_TEXT} characters`);
  }
  const [first, ...others] = text.split(",").map((part) => part.trim());
  const [, scope = "both", kind, value = ""] = /^(?:(up|down):)?([\w-]+)(?:=(.*))?$/s.exec(first) ??
    [];
  if (!kind) throw badValue(text, flag, "write [up:|down:]KIND=VALUE, as in delay=100ms");
  if (!Object.hasOwn(FAULT_KINDS, kind)) {
    const kinds = Object.keys(FAULT_KINDS);
    throw badValue(text, flag, `the kinds are ${kinds.join(", ")}${didYouMean(kind, kinds)}`);
  }
  const row = FAULT_KINDS[kind];
  const known = [...row.settings ?? [], "chance"];
  const settings: Partial<Record<string, string>> = {};
  for (const other of others) {
    const [, name, setting] = /^(\w+)=(.*)$/s.exec(other) ?? [];
    if (!known.includes(name) || name in settings) {
      const wanted = known.map((each) => `${each}=`).join(" or ");
      throw badValue(text, flag, `after a comma, ${kind} takes ${wanted} once`);
    }
    settings[name] = setting;
  }
  let behaviour: Behaviour;
  try {
    behaviour = row.parse(value, `${flag} ${kind}`, settings);
  } catch (error) {
    throw value === "" ? badValue(text, flag, `it needs a value, as in ${row.example}`) : error;
  }
  if (!behaviour.start && scope !== "both") throw badValue(text, flag, `${kind} has no direction`);
  const odds = chance(settings.chance ?? "1", `${flag} ${kind}`);
  return { kind, scope: scope as Scope, chance: odds, text, ...behaviour };
};
