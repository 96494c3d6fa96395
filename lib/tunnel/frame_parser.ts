import { frameLength, parseFrame } from "./frames.ts";
import { type Frame, HEADER_BYTES, MAX_FRAME } from "./protocol.ts";

const [IDLE_BUFFER_BYTES, BUSY_BUFFER_BYTES] = [2 << 10, 4 * MAX_FRAME];
const IDLE_AFTER_MS = 1_000;

/** Cuts a byte stream into frames. A waiting read pins its buffer, so an idle link has a small one. */
export class FrameParser {
  /** The bytes of all the frames given so far. */
  consumed = 0;
  #buffer = new Uint8Array(IDLE_BUFFER_BYTES);
  #start = 0;
  #end = 0;
  #busyUntil = 0;

  /** Where to put the next bytes. Asking for it overwrites the frames given so far. */
  space(): Uint8Array {
    const [now, rest] = [performance.now(), this.#buffer.subarray(this.#start, this.#end)];
    if (this.#end > IDLE_BUFFER_BYTES / 2) this.#busyUntil = now + IDLE_AFTER_MS;
    const size = now < this.#busyUntil ? BUSY_BUFFER_BYTES : IDLE_BUFFER_BYTES;
    if (size !== this.#buffer.length) this.#buffer = new Uint8Array(size);
    else if (rest.length > 0 && this.#start <= size / 2) return this.#buffer.subarray(this.#end);
    this.#buffer.set(rest);
    [this.#start, this.#end] = [0, rest.length];
    return this.#buffer.subarray(this.#end);
  }

  /** The frames that are complete, now that `count` bytes were put in the space. */
  *filled(count: number): Generator<Frame> {
    this.#end += count;
    while (this.#end - this.#start >= HEADER_BYTES) {
      const length = frameLength(this.#buffer, this.#start);
      if (this.#end - this.#start < length) return;
      this.consumed += length;
      yield parseFrame(this.#buffer, this.#start, this.#start += length);
    }
  }
}
