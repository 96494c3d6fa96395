// Reading and writing whole HTTP/1 messages on a connection.
import { concat } from "../../base/bytes.ts";
import { recycle } from "../../base/chunk.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { type Header, itemsOf, type MessageHead } from "../../protocols/http/head.ts";
import type { MessageParser, Part } from "../../protocols/http/messages.ts";
import { latin1Bytes } from "../../protocols/text.ts";

/** Parsing a little at a time bounds the parts that wait, however small a sender makes them. */
const PARSED_AT_ONCE = 32 << 10;
const CRLF = encode("\r\n");

export class PartReader {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  /** Last first. */
  #parts: Part[] = [];
  #chunk?: Uint8Array;
  #parsed = 0;
  #reading?: Promise<void>;
  #ended = false;

  constructor(readable: ReadableStream<Uint8Array>, readonly parser: MessageParser) {
    this.#reader = readable.getReader();
  }

  /** Whether a part is there with no wait. */
  get isReady(): boolean {
    while (this.#parts.length === 0 && this.#chunk) {
      const piece = this.#chunk.subarray(this.#parsed, this.#parsed += PARSED_AT_ONCE);
      this.#parts = this.parser.parse(piece).reverse();
      if (this.#parsed >= this.#chunk.length) this.#chunk = void recycle(this.#chunk);
    }
    return this.#parts.length > 0;
  }

  /** The next part, which stays there, or nothing at the end. Any number of callers may wait. */
  async peek(): Promise<Part | undefined> {
    while (!this.isReady && !this.#ended) await (this.#reading ??= this.#read());
    return this.#parts.at(-1);
  }

  /** Throws at a malformed message, and if the connection breaks. */
  async next(): Promise<Part | undefined> {
    const part = await this.peek();
    if (part?.kind === "error") throw part.failure;
    return this.#parts.pop();
  }

  async #read(): Promise<void> {
    const { value } = await this.#reader.read();
    [this.#chunk, this.#parsed, this.#reading] = [value, 0, undefined];
    if (!value) [this.#parts, this.#ended] = [this.parser.finish().reverse(), true];
  }
}

/** Gives back the very bytes that the parser made its text of. */
export function fieldBytes(firstLine: string, headers: readonly Header[]): Uint8Array {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`);
  return latin1Bytes(`${firstLine}\r\n${lines.join("")}\r\n`);
}

export function headBytes({ version, method, target, status, reason, headers }: MessageHead) {
  const start = method
    ? `${method} ${target} HTTP/${version}`
    : `HTTP/${version} ${status} ${reason}`;
  return fieldBytes(start, headers);
}

export function isChunked(head: MessageHead): boolean {
  return itemsOf(head, "transfer-encoding").at(-1) === "chunked";
}

/**
 * Writes a head, and the rest of its message as it comes. Chunks are framed anew, so that the next
 * parser meets nothing that it could read in another way. A request's trailers are left out.
 */
export async function passMessage(
  head: MessageHead,
  chunked: boolean,
  source: PartReader,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<void> {
  const pieces = [headBytes(head)];
  const flush = () => write(pieces.length === 1 ? pieces.pop()! : concat(pieces.splice(0)));
  while (true) {
    if (pieces.length > 0 && !source.isReady) await flush();
    const part = await source.next();
    if (part?.kind === "body") {
      const { bytes } = part;
      if (!chunked) pieces.push(bytes);
      else if (bytes.length > 0) {
        pieces.push(encode(`${bytes.length.toString(16)}\r\n`), bytes, CRLF);
      }
    } else if (part?.kind === "end") {
      if (chunked) pieces.push(fieldBytes("0", head.method ? [] : part.trailers));
      if (pieces.length > 0) await flush();
      return;
    } else throw new Failure("bad HTTP message: it ended half-way", "EPROTO");
  }
}
