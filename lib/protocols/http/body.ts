// The body of an HTTP/1 message: how long it is, and its chunks (RFC 9112, sections 6 and 7).
import {
  addField,
  type Header,
  itemsOf,
  MAX_HEAD_BYTES,
  type MessageHead,
  type MessageKind,
  type Tolerance,
} from "./head.ts";
import { badMessage, LineReader } from "./lines.ts";

/** `Infinity` is until the connection ends. */
export type BodyLength = number | "chunked";

const MAX_CHUNK_LINE_BYTES = 8 << 10;
const CHUNK_SIZE = /^0*([\da-f]{1,13})[ \t]*(;[\t -~\x80-\xff]*)?$/i;

/** Whether a response has no body, whatever its headers say. */
export function isBodiless(status: number, method?: string): boolean {
  return status < 200 || status === 204 || status === 304 || method === "HEAD" ||
    (method === "CONNECT" && status < 300);
}

/** Throws if another parser might measure it differently. A response needs its request's method. */
export function bodyLengthOf(
  head: Pick<MessageHead, "status" | "headers">,
  tolerance: Tolerance,
  method?: string,
): BodyLength {
  const isRequest = head.status === 0;
  if (!isRequest && isBodiless(head.status, method)) return 0;
  const codings = itemsOf(head, "transfer-encoding");
  const lengths = itemsOf(head, "content-length");
  const isLoose = tolerance === "loose";
  if (codings.length > 0) {
    if (isLoose || lengths.length === 0) {
      if (codings.at(-1) === "chunked") return "chunked";
      if (!isRequest && (isLoose || !codings.includes("chunked"))) return Infinity;
    }
  } else if (lengths.length === 0) return isRequest ? 0 : Infinity;
  else if (
    /^\d{1,15}$/.test(lengths[0]) &&
    (lengths.length === 1 || (isLoose && lengths.every((each) => each === lengths[0])))
  ) return Number(lengths[0]);
  if (isLoose && !isRequest) return Infinity;
  throw badMessage("the length of its body is unclear");
}

/** Follows one body. It throws at a malformed one, and holds no more than its trailers. */
export class BodyParser {
  readonly trailers: Header[] = [];
  /** Bytes of data before the next line, or before the end. */
  #left: number;
  #nextLine: "size" | "chunk end" | "trailer" | "none";
  #lines?: LineReader;

  constructor(
    readonly length: BodyLength,
    readonly kind: MessageKind,
    readonly tolerance: Tolerance,
  ) {
    this.#left = length === "chunked" ? 0 : length;
    this.#nextLine = length === "chunked" ? "size" : "none";
  }

  get isDone(): boolean {
    return this.#left === 0 && this.#nextLine === "none";
  }

  /** False from the last chunk on, when only trailers are left. */
  get hasMoreData(): boolean {
    return !this.isDone && this.#nextLine !== "trailer";
  }

  /**
   * Reads from `at` to the end of the body or of the bytes, and tells where that is. `onData`
   * borrows each piece of the content, without the framing of chunks.
   */
  read(bytes: Uint8Array, at: number, onData?: (data: Uint8Array) => void): number {
    while (at < bytes.length && !this.isDone) {
      if (this.#left === 0) {
        at = this.#readLine(bytes, at);
        continue;
      }
      const count = Math.min(this.#left, bytes.length - at);
      onData?.(bytes.subarray(at, at + count));
      this.#left -= count;
      at += count;
    }
    return at;
  }

  #readLine(bytes: Uint8Array, at: number): number {
    const { kind, tolerance } = this;
    // Servers disagree on where a bare LF ends a chunk's line, which lets a request hide in a body.
    const lines = this.#lines ??= new LineReader(
      tolerance === "loose" || (tolerance === "repair" && kind === "response"),
    );
    const isTrailer = this.#nextLine === "trailer";
    const limit = isTrailer ? MAX_HEAD_BYTES : MAX_CHUNK_LINE_BYTES;
    at = lines.read(bytes, at, limit);
    if (lines.count > limit) {
      const what = isTrailer ? "its trailers are" : "a line between its chunks is";
      throw badMessage(`${what} longer than ${limit >> 10} KiB`, "EMSGSIZE");
    }
    const { line } = lines;
    if (line === undefined) return at;
    if (!isTrailer) this.#endChunkLine(line);
    // A proxy passes a request's trailers on as they are, so they cannot be repaired.
    else if (line) addField(this.trailers, line, kind, lines.allowsBareLf ? tolerance : "strict");
    else this.#nextLine = "none";
    if (!isTrailer) lines.count = 0;
    return at;
  }

  #endChunkLine(line: string): void {
    if (this.#nextLine === "chunk end") {
      if (line !== "") throw badMessage("a chunk is longer than its size");
      this.#nextLine = "size";
      return;
    }
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (!size) throw badMessage("its body has a bad chunk size");
    this.#left = parseInt(size, 16);
    this.#nextLine = this.#left === 0 ? "trailer" : "chunk end";
  }
}
