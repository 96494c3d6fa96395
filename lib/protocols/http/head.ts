// The head of an HTTP/1 message (RFC 9112, sections 2 to 5). Text holds one character for each byte.
import { badMessage, LineReader } from "./lines.ts";

export const MAX_HEAD_BYTES = 32 << 10;

/** Neither part holds a line break or a NUL. */
export type Header = readonly [name: string, value: string];

export type MessageKind = "request" | "response";

/**
 * How much is forgiven. Whoever passes a message on must be sure of its length.
 * - `strict`: nothing.
 * - `repair`: bare LF and folded lines in a head, and in a response any line that is no header.
 * - `loose`: also what an end point can live with, such as two kinds of length.
 */
export type Tolerance = "strict" | "repair" | "loose";

export interface MessageHead {
  /** As in `1.1`. */
  readonly version: string;
  /** Both are empty in a response. */
  readonly method: string;
  readonly target: string;
  /** Zero and empty in a request. */
  readonly status: number;
  readonly reason: string;
  /** In the order and the case that they came in. */
  readonly headers: readonly Header[];
  readonly keepAlive: boolean;
  /** Whether what follows this message is no longer HTTP, if the other end agrees. */
  readonly upgrade: boolean;
}

/** The values of every header with this lower-case name. */
export function valuesOf({ headers }: Pick<MessageHead, "headers">, name: string): string[] {
  const values: string[] = [];
  for (const header of headers) {
    if (header[0].length === name.length && header[0].toLowerCase() === name) {
      values.push(header[1]);
    }
  }
  return values;
}

/** The items of a header that is a list, such as `Connection`, in lower case. */
export function itemsOf(head: Pick<MessageHead, "headers">, name: string): string[] {
  const items: string[] = [];
  for (const value of valuesOf(head, name)) {
    if (!value.includes(",")) items.push(value.toLowerCase());
    else for (const item of value.split(",")) items.push(trimmed(item, 0).toLowerCase());
  }
  return items;
}

/** `Connection` must not change where a message goes, or where it ends. */
const END_TO_END = ["host", "content-length", "transfer-encoding"];

/** Without the headers that `Connection` names, which were for this hop (RFC 9110, section 7.6.1). */
export function withoutHopHeaders(head: MessageHead): MessageHead {
  const named = new Set(itemsOf(head, "connection"));
  for (const name of END_TO_END) named.delete(name);
  return { ...head, headers: head.headers.filter(([name]) => !named.has(name.toLowerCase())) };
}

const isBlank = (code: number) => code === 0x20 || code === 0x09;

/** `trim` would also take the byte 0xA0, which may end a UTF-8 character. */
function trimmed(text: string, start: number, end = text.length): string {
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (start < end && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

const FIELD = /^[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*$/;
const REPAIRABLE_FIELD = /^[\w!#$%&'*+.^`|~-]+[ \t]*:[^\0\r]*$/;
const CONTINUATION = /^[ \t][\t -~\x80-\xff]*$/;
const ABOUT_LENGTH = /^\W*(content-length|transfer-encoding)\b/i;

/** Adds a line of a head or of trailers to `fields`. */
export function addField(
  fields: Header[],
  line: string,
  kind: MessageKind,
  tolerance: Tolerance,
): void {
  const forgives = tolerance === "loose" || (tolerance === "repair" && kind === "response");
  if (FIELD.test(line) || (forgives && REPAIRABLE_FIELD.test(line))) {
    const colon = line.indexOf(":");
    fields.push([trimmed(line, 0, colon), trimmed(line, colon + 1)]);
  } else if (tolerance !== "strict" && fields.length > 0 && CONTINUATION.test(line)) {
    const [name, value] = fields.pop()!;
    fields.push([name, trimmed(`${value} ${trimmed(line, 0)}`, 0)]);
  } else if (!forgives || (tolerance === "repair" && ABOUT_LENGTH.test(line))) {
    throw badMessage("a header is garbled");
  }
}

const REQUEST_LINE = /^([A-Z][A-Z_-]{0,31}) +([!-~\x80-\xff]+) +HTTP\/(\d\.\d) *$/;
const STATUS_LINE = /^HTTP\/(\d(?:\.\d)?) +([1-9]\d\d)(?:[ \t]([^\0\r]*))?$/;
/** Each matches every prefix of a good first line, so that another protocol is noticed at once. */
const OPENINGS = {
  request: /^\r?$|^[A-Z][A-Z_-]{0,31}( |$)/,
  response: /^(\r|H|HT|HTT|HTTP)?$|^HTTP\//,
};

/** Reads one head after another. It throws at a malformed one, and holds at most `maxBytes`. */
export class HeadParser {
  /** Set by the `read` that ends a head, and cleared by the next. */
  head?: MessageHead;
  readonly #lines: LineReader;
  #start?: RegExpExecArray;
  #headers: Header[] = [];
  /** Whether the line before was passed over, and so any that continues it. */
  #hasSkipped = false;

  /** With `onlyFraming`, most headers are passed over, which halves the cost. */
  constructor(
    readonly kind: MessageKind,
    readonly tolerance: Tolerance,
    readonly maxBytes = MAX_HEAD_BYTES,
    readonly onlyFraming = false,
  ) {
    this.#lines = new LineReader(tolerance !== "strict");
  }

  /** Whether a head has begun and not ended. Empty lines before it do not count. */
  get isMidHead(): boolean {
    return this.#start !== undefined || !/^\r?$/.test(this.#lines.partial);
  }

  /** Reads from `at` to the end of the head or of the bytes, and tells where that is. */
  read(bytes: Uint8Array, at: number): number {
    const lines = this.#lines;
    this.head = undefined;
    while (at < bytes.length && !this.head) {
      if (this.onlyFraming && this.#start && lines.partial === "") at = this.#skipLines(bytes, at);
      const isOpening = !this.#start && lines.partial.length <= 32;
      at = lines.read(bytes, at, this.maxBytes);
      const { line } = lines;
      if (line === undefined && isOpening && !OPENINGS[this.kind].test(lines.partial)) {
        throw this.#badStart();
      }
      if (lines.count > this.maxBytes) {
        throw badMessage(`its head is larger than ${this.maxBytes >> 10} KiB`, "EMSGSIZE");
      }
      if (line === undefined) continue;
      if (!this.#start) this.#begin(line);
      else if (line === "") this.#end(this.#start);
      else if (!this.onlyFraming || !this.#skips(line.charCodeAt(0))) {
        addField(this.#headers, line, this.kind, this.tolerance);
      }
    }
    return at;
  }

  /** Keeps the names that begin as Connection, Content-Length, Expect, Transfer-Encoding and Upgrade do. */
  #skips(first: number): boolean {
    if (isBlank(first)) return this.#hasSkipped;
    const letter = first | 0x20;
    return this.#hasSkipped = first > 0x20 &&
      letter !== 0x63 && letter !== 0x65 && letter !== 0x74 && letter !== 0x75;
  }

  #skipLines(bytes: Uint8Array, at: number): number {
    const [start, stop] = [at, Math.min(bytes.length, at + this.maxBytes - this.#lines.count)];
    for (let end = at; end < stop && this.#skips(bytes[at]); at = ++end) {
      while (end < stop && bytes[end] !== 0x0a) end++;
      if (end === stop) break;
    }
    this.#lines.count += at - start;
    return at;
  }

  #badStart(): Error {
    return badMessage(`its ${this.kind === "request" ? "request" : "status"} line is garbled`);
  }

  #begin(line: string): void {
    if (line === "") return;
    this.#start = (this.kind === "request" ? REQUEST_LINE : STATUS_LINE).exec(line) ?? undefined;
    if (!this.#start) throw this.#badStart();
  }

  #end(start: RegExpExecArray): void {
    const [headers, isRequest] = [this.#headers, this.kind === "request"];
    const version = start[isRequest ? 3 : 1];
    const method = isRequest ? start[1] : "";
    const status = isRequest ? 0 : Number(start[2]);
    const connection = itemsOf({ headers }, "connection");
    const namesUpgrade = connection.includes("upgrade") &&
      valuesOf({ headers }, "upgrade").length > 0;
    this.head = {
      version,
      method,
      target: isRequest ? start[2] : "",
      status,
      reason: isRequest ? "" : trimmed(start[3] ?? "", 0),
      headers,
      keepAlive: !connection.includes("close") &&
        (version === "1.1" || connection.includes("keep-alive")),
      upgrade: method === "CONNECT" || (namesUpgrade && (isRequest || status === 101)),
    };
    this.#start = undefined;
    this.#headers = [];
    this.#hasSkipped = false;
    this.#lines.count = 0;
  }
}
