// Reads a reply until it matches `--expect`.
import { codeOf, Failure } from "../../base/errors.ts";
import { type Attempt, UNJUDGED } from "../attempts/attempt.ts";
import { CLOSED_EARLY } from "./incoming.ts";
import type { Expectation } from "../model.ts";

export const MAX_REPLY = 1 << 20;
/** Replies that differ only in a time or an id are still one cause. */
export const MISMATCH = "MISMATCH";

/** A stream's chunks are joined before matching. Each datagram or message stands alone. */
type Joining = "joined" | "apart";

class Reply {
  #buffer = new Uint8Array(0);
  length = 0;
  begun = false;

  get bytes(): Uint8Array {
    return this.#buffer.subarray(0, this.length);
  }

  add(chunk: Uint8Array): void {
    const part = chunk.subarray(0, MAX_REPLY - this.length);
    const length = this.length + part.length;
    if (length > this.#buffer.length) {
      const grown = new Uint8Array(Math.min(length * 2, MAX_REPLY));
      grown.set(this.bytes);
      this.#buffer = grown;
    }
    this.#buffer.set(part, this.length);
    [this.length, this.begun] = [length, true];
  }
}

export function mismatch(
  attempt: Attempt,
  expect: Expectation,
  got: Uint8Array,
  note = "",
): Failure {
  return new Failure(`expected ${expect.shown} and got ${attempt.quote(got)}${note}`, MISMATCH);
}

/** Says what matched. */
export async function readUntilMatch(
  attempt: Attempt,
  expect: Expectation,
  pieces: AsyncIterable<Uint8Array>,
  joining: Joining,
): Promise<string> {
  const reply = new Reply();
  const iterator = pieces[Symbol.asyncIterator]();
  while (true) {
    const piece = await iterator.next().catch((error) => {
      // What a server said before it broke off explains more than how it did so.
      if (!reply.begun || codeOf(error) === UNJUDGED) throw error;
    });
    if (!piece || piece.done) break;
    if (joining === "apart") reply.length = 0;
    reply.add(piece.value);
    if (expect.matches(reply.bytes, attempt.timeLeft())) return `matched ${expect.shown}`;
    if (joining === "joined" && reply.length === MAX_REPLY) {
      throw mismatch(attempt, expect, reply.bytes, "; only the first 1 MiB is read");
    }
    attempt.onTimeout = () => mismatch(attempt, expect, reply.bytes);
    attempt.stalled.resolve();
  }
  if (reply.begun) throw mismatch(attempt, expect, reply.bytes);
  throw new Failure(`expected ${expect.shown}, but the peer closed without a reply`, CLOSED_EARLY);
}
