import { causeOf, UsageError } from "./errors.ts";

const encoder = new TextEncoder();

export function encode(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(text);
}

const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
// deno-lint-ignore no-control-regex
const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

/** Spells out whatever could move a cursor, start a new line or reorder text. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    return SHORT_ESCAPES[character] ??
      (hex.length > 2 ? `\\u${hex}` : `\\x${hex.padStart(2, "0")}`);
  });
}

/** One line of JSON that is also safe on a terminal. */
export function jsonLine(value: unknown): string {
  const escape = (character: string) =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(UNPRINTABLE, escape) + "\n";
}

/** Hides the `user:password@` of every URL in a text, even a password with a stray slash in it. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/)(?:[^\s/:]*:(?!\d+\/)\S*|[^\s/]*)@/g, "$1***@");
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns CRLF into LF. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const encoding = (first === 0xff && second === 0xfe) || (first > 0 && second === 0)
    ? "utf-16le"
    : (first === 0xfe && second === 0xff) || (first === 0 && second > 0)
    ? "utf-16be"
    : "utf-8";
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
}

const MAX_TEXT_FILE = 4 << 20;

/** Reads a small text file that `flag` named. It may be a pipe, or a device that never ends. */
export function readTextFile(path: string, flag: string, shown = path): string {
  const bytes = new Uint8Array(MAX_TEXT_FILE + 1);
  let length = 0;
  try {
    using file = Deno.openSync(path);
    while (length < bytes.length) {
      const count = file.readSync(bytes.subarray(length));
      if (count === null) return decodeText(bytes.subarray(0, length));
      length += count;
    }
  } catch (error) {
    throw new UsageError(`cannot read ${flag} ${shown}: ${causeOf(error)}`);
  }
  throw new UsageError(`cannot read ${flag} ${shown}: it is larger than 4 MiB`);
}

export function formatBytes(count: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = Math.min(Math.floor(Math.log10(Math.max(count, 1)) / 3), units.length - 1);
  return `${(count / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Number(milliseconds.toFixed(milliseconds < 10 ? 2 : 0))}ms`;
  if (milliseconds < 120_000) return `${Number((milliseconds / 1000).toFixed(1))}s`;
  return `${Number((milliseconds / 60_000).toFixed(1))}m`;
}
