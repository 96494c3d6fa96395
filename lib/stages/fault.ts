// A fault, and how the user writes one.
import { didYouMean } from "../cli/suggest.ts";
import { badValue, chance, integer, pattern, type ValueParser } from "../cli/values.ts";
import type { Behaviour } from "./fault_kinds/kind.ts";
import { FAULT_KINDS } from "./fault_kinds/table.ts";

/** Beside the directions, `input` is the local input and `received` all that comes from a peer. */
export type Scope = "up" | "down" | "both" | "input" | "received";

export interface Fault extends Behaviour {
  readonly kind: string;
  /** An aimed fault's is `up` for the request, or `down` for its reply. */
  readonly scope: Scope;
  /** Whether it picks requests. Otherwise it picks connections. */
  readonly isAimed: boolean;
  /** For a request's title. */
  readonly match?: RegExp;
  /** Of its requests or connections, it passes over `skip`, then picks up to `times` by `chance`. */
  readonly skip: number;
  readonly times: number;
  readonly chance: number;
  /** As the user wrote it. */
  readonly text: string;
  /** How it may differ from what the user meant. */
  readonly warning?: string;
  /** Translated from another tool's words, so it gets no warning if it never strikes. */
  readonly isTranslated?: boolean;
}

const [MAX_TEXT, MAX_PATTERN] = [200, 32_000];
const COMMON_SETTINGS = ["chance", "times", "skip"];
/** What other tools call a kind. */
const SYNONYMS = new Map([["loss", "drop"], ["latency", "delay"], ["bandwidth", "rate"]]);

export const parseFault: ValueParser<Fault> = (given, flag) => {
  const text = given.trim();
  const [, plain, source] = /^(.*?)(?:, *match=(.*))?$/s.exec(text)! as (string | undefined)[];
  const shown = text.length > MAX_TEXT ? `${text.slice(0, 20)}...` : text;
  const refuse = (why: string) => badValue(shown, flag, why);
  if (plain!.length > MAX_TEXT) throw refuse(`the most is ${MAX_TEXT} characters`);
  if (source && source.length > MAX_PATTERN) {
    throw refuse(`match= takes at most ${MAX_PATTERN} characters`);
  }
  const [first, ...others] = plain!.split(",").map((part) => part.trim());
  const [, direction, kind, value = ""] = /^(?:(up|down):)?([\w-]+)(?:=(.*))?$/s.exec(first) ?? [];
  if (!kind) throw refuse("write [up:|down:]KIND=VALUE, as in delay=100ms");
  if (SYNONYMS.has(kind)) {
    const ours = SYNONYMS.get(kind)!;
    throw refuse(`${kind} is called ${ours}, as in ${FAULT_KINDS[ours].example}`);
  }
  if (!Object.hasOwn(FAULT_KINDS, kind)) {
    const kinds = Object.keys(FAULT_KINDS);
    throw refuse(`the kinds are ${kinds.join(", ")}${didYouMean(kind, kinds)}`);
  }
  const row = FAULT_KINDS[kind];
  const known = [...row.settings ?? [], ...COMMON_SETTINGS];
  const settings: Partial<Record<string, string>> = {};
  for (const other of others) {
    const [, name, setting] = /^([\w-]+)=(.*)$/s.exec(other) ?? [];
    if (!known.includes(name) || name in settings) {
      const wanted = known.map((each) => `${each}=`).join(" or ");
      throw refuse(`after a comma, ${kind} takes ${wanted} once, and last match=`);
    }
    settings[name] = setting;
  }
  const name = `${flag} ${kind}`;
  let behaviour: Behaviour;
  try {
    behaviour = row.parse(value, name, settings);
  } catch (error) {
    throw value === "" ? refuse(`it needs a value, as in ${row.example}`) : error;
  }
  if (behaviour.admit && direction) throw refuse(`${kind} has no direction`);
  if (behaviour.admit && source !== undefined) {
    throw refuse(`${kind} acts before any request, so it takes no match=`);
  }
  if (source === "") throw refuse("match= needs a regular expression");
  if (source && new RegExp(`(?<!\\\\), *(${known.join("|")})=[\\w.%]+$`).test(source)) {
    throw refuse("match= comes last, since all that follows it is the pattern");
  }
  const isAimed = source !== undefined || behaviour.answer !== undefined;
  const count = (setting: string, least: number) =>
    settings[setting] === undefined
      ? undefined
      : integer(least, Number.MAX_SAFE_INTEGER)(settings[setting], `${name} ${setting}`);
  const lacksUnit = kind.endsWith("delay") && /^[\d.]+$/.test(value) && parseFloat(value) > 0;
  return {
    ...behaviour,
    ...{ kind, text, isAimed },
    scope: (direction ?? (isAimed ? "up" : "both")) as Scope,
    match: source === undefined ? undefined : pattern(source, `${name} match`),
    skip: count("skip", 0) ?? 0,
    times: count("times", 1) ?? Infinity,
    chance: chance(settings.chance ?? "1", name),
    warning: lacksUnit
      ? `${kind}=${value} has no unit, so it is in seconds; write ${value}s or ${value}ms`
      : undefined,
  };
};
