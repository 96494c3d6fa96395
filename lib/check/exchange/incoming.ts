import { concat } from "../../base/bytes.ts";
import { compact } from "../../base/chunk.ts";
import { Failure } from "../../base/errors.ts";
import { shareTurn } from "../../base/time.ts";

const MAX_LINE = 64 << 10;
const NOTHING = new Uint8Array(0);

/** A peer that leaves too soon may show as an end, a reset or a broken pipe: all are this cause. */
export const CLOSED_EARLY = "ECONNRESET";

/** What a peer sends, in the units that a protocol asks for, however the reads split it. */
export class Incoming {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  #held: Uint8Array = NOTHING;
  #heard = false;

  constructor(readable: ReadableStream<Uint8Array>) {
    this.#reader = readable.getReader();
  }

  async #read(): Promise<Uint8Array | undefined> {
    // A peer that never pauses must not keep the deadline's timer from running.
    await shareTurn();
    const { value } = await this.#reader.read();
    this.#heard ||= value !== undefined;
    return value && compact(value);
  }

  async #holdMore(): Promise<void> {
    const chunk = await this.#read();
    if (!chunk) {
      const when = this.#heard ? "in the middle of its reply" : "without a reply";
      throw new Failure(`connected, but the peer closed ${when}`, CLOSED_EARLY);
    }
    this.#held = this.#held.length > 0 ? concat([this.#held, chunk]) : chunk;
  }

  #release(count: number): Uint8Array {
    const bytes = this.#held.subarray(0, count);
    this.#held = this.#held.subarray(count);
    return bytes;
  }

  /** The next chunk, datagram or message, or nothing at the end. */
  async next(): Promise<Uint8Array | undefined> {
    return this.#held.length > 0 ? this.#release(Infinity) : await this.#read();
  }

  /** All that has arrived, which is at least `count` bytes, left in place. */
  async peek(count: number): Promise<Uint8Array> {
    while (this.#held.length < count) await this.#holdMore();
    return this.#held;
  }

  /** Exactly `count` bytes. The caller bounds it. */
  async take(count: number): Promise<Uint8Array> {
    await this.peek(count);
    return this.#release(count);
  }

  /** From one byte to `most`. */
  async some(most: number): Promise<Uint8Array> {
    await this.peek(1);
    return this.#release(most);
  }

  /** A line without its LF or CRLF. */
  async line(): Promise<string> {
    let end: number;
    while ((end = this.#held.indexOf(0x0a)) < 0) {
      if (this.#held.length > MAX_LINE) throw new Failure("the reply has a line of over 64 KiB");
      await this.#holdMore();
    }
    return new TextDecoder().decode(this.#release(end + 1)).replace(/\r?\n$/, "");
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    for (let chunk; (chunk = await this.next());) yield chunk;
  }
}
