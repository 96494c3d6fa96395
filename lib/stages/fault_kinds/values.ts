// The values that several kinds of fault take.
import type { Random } from "../../base/random.ts";
import { sleep } from "../../base/time.ts";
import { badValue, duration, size, type ValueParser } from "../../cli/values.ts";

export interface Range {
  readonly min: number;
  readonly max: number;
}

export const anySize = (min: number) => size(min, Number.MAX_SAFE_INTEGER);

/** One value, or `MIN..MAX`. */
export const rangeOf =
  (parse: ValueParser<number>, wanted: string): ValueParser<Range> => (text, flag) => {
    const [min, max = min, extra] = text.split("..").map((part) => parse(part, flag));
    if (extra !== undefined) throw badValue(text, flag, wanted);
    if (/^[\d.]+\.\.[\d.]+[a-z]/i.test(text) && min > 0) {
      throw badValue(text, flag, "give both ends a unit");
    }
    if (min > max) throw badValue(text, flag, "the minimum is above the maximum");
    return { min, max };
  };

export const timeRange = rangeOf(duration, "write a time, or a range such as 50ms..150ms");

export function pick({ min, max }: Range, random: Random): number {
  return min + random() * (max - min);
}

/** A timer may fire a little early, and a fault must not. */
export async function waitUntil(due: number, signal: AbortSignal): Promise<void> {
  while (due > performance.now() && !signal.aborted) await sleep(due - performance.now(), signal);
}
