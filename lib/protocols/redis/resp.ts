// Redis's serialisation, RESP2 and RESP3 ("Redis serialization protocol specification").
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { latin1, utf8 } from "../text.ts";

const [LF, CR] = [0x0a, 0x0d];
const MAX_LINE_BYTES = 64 << 10;
const MAX_DEPTH = 32;
/** Types by what follows their first line: nothing, that many bytes, or that many values. */
const [SIMPLE, BULK, AGGREGATE] = ["+-:_#,(", "$!=", "*~>%|"];

const badValue = () => new Failure("bad Redis message");

export function formatCommand(words: readonly string[]): Uint8Array {
  const bulks = words.map((word) => `$${encode(word).length}\r\n${word}\r\n`);
  return encode(`*${words.length}\r\n${bulks.join("")}`);
}

/** Where the line that begins at `at` ends, past its LF, or 0 if it has yet to. */
export function lineEnd(bytes: Uint8Array, at: number): number {
  const stop = Math.min(bytes.length, at + MAX_LINE_BYTES);
  for (let end = at; end < stop; end++) if (bytes[end] === LF) return end + 1;
  if (stop - at === MAX_LINE_BYTES) throw new Failure("a Redis line is longer than 64 KiB");
  return 0;
}

/** The number after the type of the line from `at` to `end`. -1 stands for null. */
export function countIn(bytes: Uint8Array, at: number, end: number): number {
  if (end - at < 4 || end - at > 18 || bytes[end - 2] !== CR) throw badValue();
  if (bytes[at + 1] === 0x2d) return -1;
  let count = 0;
  for (let index = at + 1; index < end - 2; index++) {
    const digit = bytes[index] - 0x30;
    if (digit < 0 || digit > 9) throw badValue();
    count = count * 10 + digit;
  }
  return count;
}

/** Finds the end of one value after another, however large or deep, and keeps none of it. */
export class RespScanner {
  #values = 0;
  #bulkLeft = 0;

  get isMidValue(): boolean {
    return this.#values > 0 || this.#bulkLeft > 0;
  }

  /** Reads from `at` to the end of a value, or else as far as it can, and tells where that is. */
  read(bytes: Uint8Array, at: number): number {
    if (!this.isMidValue) this.#values = 1;
    while (at < bytes.length && this.isMidValue) {
      if (this.#bulkLeft > 0) {
        const count = Math.min(this.#bulkLeft, bytes.length - at);
        this.#bulkLeft -= count;
        at += count;
        continue;
      }
      const type = String.fromCharCode(bytes[at]);
      const isSimple = SIMPLE.includes(type);
      if (!isSimple && !BULK.includes(type) && !AGGREGATE.includes(type)) throw badValue();
      const end = lineEnd(bytes, at);
      if (end === 0) break;
      const count = isSimple ? -1 : countIn(bytes, at, end);
      // Attributes only stand before a value.
      if (type !== "|") this.#values--;
      if (count >= 0 && BULK.includes(type)) this.#bulkLeft = count + 2;
      else if (count > 0) this.#values += "%|".includes(type) ? 2 * count : count;
      at = end;
    }
    return at;
  }
}

export type RespValue =
  /** `+` status, `-` and `!` error, `:` `,` `(` number, `#` boolean, `$` and `=` string. */
  | { readonly type: string; readonly bytes: Uint8Array }
  /** `*` array, `~` set, `>` push, and `%` map, whose keys and values alternate. */
  | { readonly type: string; readonly items: RespValue[] }
  | null;

/** The first value in some bytes, or as much of it as is there. An inline command is an array. */
export function parseResp(bytes: Uint8Array): RespValue {
  let at = 0;
  const next = (depth: number): RespValue | undefined => {
    const [start, type] = [at, String.fromCharCode(bytes[at])];
    at = bytes.indexOf(LF, at) + 1 || Infinity;
    if (at === Infinity || depth > MAX_DEPTH) return undefined;
    if (SIMPLE.includes(type)) {
      return type === "_" ? null : { type, bytes: bytes.subarray(start + 1, at - 2) };
    }
    const count = Number(latin1(bytes, start + 1, Math.min(at - 2, start + 20)));
    if (!(count >= 0)) return null;
    if (BULK.includes(type)) return { type, bytes: bytes.subarray(at, (at += count + 2) - 2) };
    const [items, length] = [[] as RespValue[], "%|".includes(type) ? 2 * count : count];
    for (let item; items.length < length && (item = next(depth + 1)) !== undefined;) {
      items.push(item);
    }
    return type === "|" ? next(depth + 1) : { type, items };
  };
  if (bytes.length === 0) return null;
  if (`${SIMPLE}${BULK}${AGGREGATE}`.includes(String.fromCharCode(bytes[0]))) {
    return next(0) ?? null;
  }
  const words = inlineWords(utf8(bytes));
  return { type: "*", items: words.map((word) => ({ type: "$", bytes: encode(word) })) };
}

/** The words of a command as one types it. */
export function inlineWords(line: string): string[] {
  return [...line.matchAll(/"((?:[^"\\]|\\.)*)"|'([^']*)'|\S+/g)]
    .map(([word, double, single]) => double?.replace(/\\(["\\])/g, "$1") ?? single ?? word);
}
