// A toxic that is changed as a fault stays a toxic, since the suite that made it will delete it.
import { duration, size } from "../cli/values.ts";
import type { Fault } from "../stages/fault.ts";
import { attributeNamesOf, listAsToxic, type Toxic, toxicBehind } from "./toxics.ts";

const time = (text = "0") => duration(text, "a toxic");
const bytes = (text = "0B") => size(0, Number.MAX_SAFE_INTEGER)(text, "a toxic");
const spread = (low: number, high: number) => [(low + high) / 2, (high - low) / 2];

type Reading = readonly [type: string, fault: RegExp, values: (...parts: string[]) => number[]];

const READINGS: readonly Reading[] = [
  [
    "latency",
    /^delay=([^,]+?)(?:\.\.([^,]+))?$/,
    (low, high = low) => spread(time(low), time(high)),
  ],
  ["bandwidth", /^rate=([^,]+)\/s$/, (rate) => [bytes(rate) / 1000]],
  [
    "slicer",
    /^slice=([^,]+?)(?:\.\.([^,]+))?(?:,pause=([^,]+))?$/,
    (low, high = low, pause) => [...spread(bytes(low), bytes(high)), time(pause) * 1000],
  ],
  ["timeout", /^blackhole(?:=([^,]+))?$/, (after) => [time(after)]],
  ["reset_peer", /^reset(?:=0B)?(?:,wait=([^,]+))?$/, (wait) => [time(wait)]],
  ["limit_data", /^close=([^,]+B)$/, (limit) => [bytes(limit)]],
  ["slow_close", /^close-delay=([^,]+)$/, (delay) => [time(delay)]],
];

/** The toxic nearest to a fault. Where none is near, it is a `noop`. */
function nearestToxic({ text }: Fault, old: Toxic): Toxic {
  const [, way, rest] = /^(?:(up|down):)?(.*)/s.exec(text)!;
  const stream = way ? `${way as "up" | "down"}stream` as const : old.stream;
  const toxicity = Number(/,chance=([\d.]+)(?=,|$)/.exec(rest)?.[1] ?? 1);
  const toxic = { name: old.name, type: "noop", stream, toxicity, attributes: {} };
  for (const [type, pattern, read] of READINGS) {
    const parts = pattern.exec(rest.replace(/,chance=[^,]*/, ""))?.slice(1);
    if (!parts) continue;
    const values = read(...parts).map(Math.round);
    const attributes = attributeNamesOf(type).map((name, at) => [name, values[at]]);
    return { ...toxic, type, attributes: Object.fromEntries(attributes) };
  }
  return toxic;
}

/** What is to take the place of `old`, when the user has asked for `fault`. */
export function editedToxic(old: Fault, fault: Fault): Fault {
  const toxic = toxicBehind(old);
  if (toxic && fault.text === old.text) return old;
  if (toxic) listAsToxic(fault, nearestToxic(fault, toxic));
  return fault;
}
