// The kinds of value that flags take. Each parser names the flag in its error.
import { UsageError } from "../base/errors.ts";

export type ValueParser<Value> = (text: string, flag: string) => Value;

export function badValue(text: string, flag: string, wanted: string): UsageError {
  return new UsageError(`bad value '${text}' for ${flag}: ${wanted}`);
}

/** A number and a unit from `units`, multiplied. */
function quantity(text: string, units: Record<string, number>): number | undefined {
  const [, number, unit] = /^(\d+(?:\.\d*)?|\.\d+) ?([a-z]*)$/.exec(text.trim().toLowerCase()) ??
    [];
  return number && Object.hasOwn(units, unit) ? Number(number) * units[unit] : undefined;
}

const TIME_UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** A little under what a timer can hold. */
const MAX_DURATION_MS = 24 * 24 * TIME_UNITS.h;

const durationIn = (bareUnit: number): ValueParser<number> => (text, flag) => {
  const value = quantity(text, { ...TIME_UNITS, "": bareUnit });
  if (value === undefined) throw badValue(text, flag, "write a time such as 500ms, 2s or 1m");
  if (value > MAX_DURATION_MS) throw badValue(text, flag, "the limit is 24 days");
  return value;
};

/** In ms. A bare number is seconds. */
export const duration = durationIn(1000);
/** In ms. A bare number is ms, as on netcrab's flags. */
export const milliseconds = durationIn(1);

export const nonZero = (parse: ValueParser<number>): ValueParser<number> => (text, flag) => {
  const value = parse(text, flag);
  if (value === 0) throw badValue(text, flag, "it must be more than zero");
  return value;
};

const SIZE_UNITS = {
  ...{ "": 1, b: 1, kb: 1e3, mb: 1e6, gb: 1e9 },
  ...{ k: 2 ** 10, kib: 2 ** 10, m: 2 ** 20, mib: 2 ** 20, g: 2 ** 30, gib: 2 ** 30 },
};

/** In bytes. */
export const size = (min: number, max: number): ValueParser<number> => (text, flag) => {
  const value = quantity(text, SIZE_UNITS);
  if (value === undefined) throw badValue(text, flag, "write a size such as 1500, 64KiB or 10MB");
  if (value < min) throw badValue(text, flag, `the least is ${min}`);
  if (value > max) throw badValue(text, flag, `the most is ${max} bytes`);
  return Math.round(value);
};

/** Decimal, or hexadecimal after `0x`. */
export const integer = (min: number, max: number): ValueParser<number> => (text, flag) => {
  const value = /^(\d+|0x[\da-f]+)$/i.test(text.trim()) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  const range = max >= Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  throw badValue(text, flag, `write a whole number ${range}`);
};

/** A JavaScript regular expression, which ignores case if it starts with `(?i)`. */
export const pattern: ValueParser<RegExp> = (text, flag) => {
  try {
    return text.startsWith("(?i)") ? new RegExp(text.slice(4), "i") : new RegExp(text);
  } catch (error) {
    const why = (error as Error).message.replace(/^.*: /s, "").toLowerCase();
    throw badValue(text, flag, `it is not a regular expression: ${why}`);
  }
};

export const chance: ValueParser<number> = (text, flag) => {
  const value = quantity(text.trim().replace(/%$/, "pc"), { "": 1, pc: 0.01 });
  if (value !== undefined && value <= 1) return value;
  throw badValue(text, flag, "write a chance from 0 to 1, such as 0.1");
};
