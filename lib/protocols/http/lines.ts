// The lines of HTTP/1, in heads and between chunks. Text holds one character for each byte.
import { Failure } from "../../base/errors.ts";
import { latin1 } from "../text.ts";

const [LF, CR] = [0x0a, 0x0d];

/** Its code is EMSGSIZE for what is too large, or else EPROTO. */
export function badMessage(reason: string, code = "EPROTO"): Failure {
  return new Failure(`bad HTTP message: ${reason}`, code);
}

export class LineReader {
  /** The part of a line that has come so far. */
  partial = "";
  /** Set by the `read` that ends a line, and cleared by the next. It has no line break. */
  line?: string;
  /** Bytes read since the owner last set it to zero. */
  count = 0;

  constructor(readonly allowsBareLf: boolean) {}

  /** Reads from `at` to the end of a line, but no more than brings `count` past `limit`. */
  read(bytes: Uint8Array, at: number, limit: number): number {
    const stop = Math.min(bytes.length, at + limit + 1 - this.count);
    let end = at;
    while (end < stop && bytes[end] !== LF) end++;
    this.line = undefined;
    if (end === stop) {
      this.partial += latin1(bytes, at, end);
      this.count += end - at;
      return end;
    }
    const hasCr = end > at ? bytes[end - 1] === CR : this.partial.endsWith("\r");
    if (!hasCr && !this.allowsBareLf) throw badMessage("a line ends in LF without CR");
    this.line = end > at
      ? this.partial + latin1(bytes, at, hasCr ? end - 1 : end)
      : this.partial.slice(0, hasCr ? -1 : undefined);
    this.partial = "";
    this.count += end + 1 - at;
    return end + 1;
  }
}
