// The kinds of value that only `check` takes.
import { concat } from "../../base/bytes.ts";
import { UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import type {
  Expectation,
  HeaderExpectation,
  JsonExpectation,
  StatusRanges,
} from "../../check/model.ts";
import { badValue, duration, nonZero, type ValueParser } from "../../cli/values.ts";

const ESCAPES: Record<string, number> = { r: 13, n: 10, t: 9, "0": 0, "\\": 92 };

/** Any other backslash stands for itself, so that JSON can be pasted. The text may be secret. */
export const escapedBytes: ValueParser<Uint8Array> = (text, flag) =>
  concat(
    text.split(/(\\[rnt0\\]|\\x[\da-fA-F]{0,2})/).map((part, at) => {
      if (at % 2 === 0) return encode(part);
      if (part[1] !== "x") return Uint8Array.of(ESCAPES[part[1]]);
      if (part.length === 4) return Uint8Array.fromHex(part.slice(2));
      throw new UsageError(`bad value for ${flag}: \\x needs two hex digits, as in \\x0a`);
    }),
  );

export const expectation: ValueParser<Promise<Expectation>> = async (text, flag) => {
  if (text === "") throw badValue(text, flag, "it is empty; for any reply at all, write .");
  const { compileExpectation } = await import("../../check/exchange/pattern.ts");
  return await compileExpectation(text).catch((error) => {
    if (!(error instanceof SyntaxError)) throw error;
    const why = error.message.replace(/.*: /s, "").toLowerCase();
    throw badValue(text, flag, `it is not a regular expression (${why})`);
  });
};

export const statusRanges: ValueParser<StatusRanges> = (text, flag) => {
  const shown = text.replace(/\s*([,-])\s*/g, "$1").trim().toLowerCase();
  const ranges = shown.split(",").map((item) => {
    const range = item.replace(/^(\d)xx$/, "$100-$199");
    const [, first, last = first] = /^([1-5]\d\d)(?:-([1-5]\d\d))?$/.exec(range) ?? [];
    if (first && first <= last) return [Number(first), Number(last)] as const;
    throw badValue(text, flag, "write statuses from 100 to 599, such as 200,204 or 200-299 or 2xx");
  });
  return { shown, ranges };
};

export const httpMethod: ValueParser<string> = (text, flag) => {
  if (/^[a-z][a-z_-]*$/i.test(text.trim())) return text.trim().toUpperCase();
  throw badValue(text, flag, "write a method such as GET, HEAD or POST");
};

export const percentage: ValueParser<number> = (text, flag) => {
  const value = Number(/^(\d+\.?\d*|\.\d+) ?%?$/.exec(text.trim())?.[1]);
  if (value <= 100) return value;
  throw badValue(text, flag, "write a percentage from 0 to 100, such as 2.5");
};

export const waitLimit: ValueParser<number> = (text, flag) => {
  if (text.trim().toLowerCase() === "forever") return Infinity;
  if (/^0+$|^[a-z]/i.test(text.trim())) {
    throw badValue(text, flag, "write a time such as 30s or 2m, or forever");
  }
  return nonZero(duration)(text, flag);
};

export const headerExpectation: ValueParser<Promise<HeaderExpectation>> = async (text, flag) => {
  const [, name, pattern] = /^([\w!#$%&'*+.^`|~-]+) *(?::\s*(.*))?$/s.exec(text.trim()) ?? [];
  if (!name) throw badValue(text, flag, "write 'Name: REGEX', or a name alone");
  return { name, value: pattern ? await expectation(pattern, flag) : undefined };
};

/** Takes jq's `.a[0]` and JSONPath's `$.a[0]` too. `\.` and `\=` are part of a name. */
export const jsonExpectation: ValueParser<JsonExpectation> = (text, flag) => {
  const [, written = "", value] = /^((?:\\.|[^\\=])*)(?:==?(.*))?$/s.exec(text) ?? [];
  const shown = written.trim();
  const dotted = shown.replace(/\[(\d+)\]/g, ".$1").replace(/^\$?\.\.?(?=[^.]|$)|^\$$/, "");
  const path = dotted ? dotted.split(/(?<!\\)\./) : [];
  if (!shown || path.includes("") || /[!<>~]$/.test(shown)) {
    throw badValue(text, flag, "write PATH=VALUE, as in parts.0.status=UP");
  }
  return { shown, path: path.map((name) => name.replace(/\\(.)/gs, "$1")), value: value?.trim() };
};

export const statement: ValueParser<string> = (text, flag) => {
  // A server runs a comment, or a lone semicolon, without complaint.
  if (/[^\s;]/.test(text.replace(/(--|#).*|\/\*(?!!)[^]*?\*\//g, ""))) return text;
  throw badValue(text, flag, "it is empty; to test the login alone, write 'select 1'");
};
