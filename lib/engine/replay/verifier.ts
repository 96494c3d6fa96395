// `--verify`: compares what a peer sends with what its side sent in the recording.
import { concat } from "../../base/bytes.ts";
import { recycle } from "../../base/chunk.ts";
import type { Side } from "../../capture/conversation.ts";
import type { StoredStep } from "./spool.ts";

const SHOWN_BYTES = 16;
/** How far back a line is searched for a sign that it holds a secret. */
const REMEMBERED_BYTES = 4_096;
const SECRET_LINE = /(auth|cookie|pass|secret|token|api.?key)[^\n]*$/i;
const ESCAPES: Record<string, string> = {
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  '"': '\\"',
  "\\": "\\\\",
};
const NOTHING: Uint8Array = new Uint8Array();

function quoted(bytes: Uint8Array): string {
  const escape = (character: string) =>
    ESCAPES[character] ?? `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`;
  return `"${String.fromCharCode(...bytes).replace(/[^ -~]|["\\]/g, escape)}"`;
}

export class Verifier {
  /** The recorded chunk that is being compared, and the one before it. */
  #expected = NOTHING;
  #previous = NOTHING;
  #at = 0;
  #matched = 0;
  #datagrams = 0;

  constructor(readonly steps: Iterator<StoredStep, void>, readonly side: Side) {}

  /** Says where a chunk of a stream differs, or nothing if it does not. */
  compareBytes(chunk: Uint8Array): string | undefined {
    for (let done = 0; done < chunk.length;) {
      while (this.#at === this.#expected.length && this.#advance());
      const count = this.#match(chunk.subarray(done));
      if (count === 0) return this.#describe(`byte ${this.#matched}`, chunk.subarray(done));
      done += count;
    }
  }

  /** The same for a datagram, whose length must agree too. */
  compareDatagram(datagram: Uint8Array): string | undefined {
    const name = `datagram ${++this.#datagrams}`;
    if (!this.#advance()) return `the ${this.side} sent ${name}, which the recording does not have`;
    this.#previous = NOTHING;
    const count = this.#match(datagram);
    if (count === datagram.length && count === this.#expected.length) return undefined;
    return this.#describe(`byte ${count} of ${name}`, datagram.subarray(count));
  }

  #advance(): boolean {
    for (let step; (step = this.steps.next().value);) {
      if (step.from !== this.side || step.kind !== "data") continue;
      recycle(this.#previous);
      [this.#previous, this.#expected, this.#at] = [this.#expected, step.read(), 0];
      return true;
    }
    return false;
  }

  #match(bytes: Uint8Array): number {
    const [expected, at] = [this.#expected, this.#at];
    const most = Math.min(bytes.length, expected.length - at);
    let count = 0;
    while (count < most && bytes[count] === expected[at + count]) count++;
    this.#at += count;
    this.#matched += count;
    return count;
  }

  #describe(place: string, got: Uint8Array): string {
    const before = concat([this.#previous, this.#expected.subarray(0, this.#at)])
      .subarray(-REMEMBERED_BYTES);
    const heading = `the ${this.side} differs from the recording at ${place}`;
    if (SECRET_LINE.test(String.fromCharCode(...before))) {
      return `${heading}, in a line that may hold a secret and is not shown`;
    }
    // What is shown keeps to the line that differs, since its neighbours were not looked at.
    const line = before.subarray(before.lastIndexOf(0x0a) + 1).subarray(-SHOWN_BYTES);
    const start = (bytes: Uint8Array) =>
      bytes.length === 0
        ? "nothing more"
        : quoted(bytes.subarray(0, Math.min(bytes.indexOf(0x0a) + 1 || Infinity, SHOWN_BYTES)));
    return `${heading}${line.length > 0 ? `, after ${quoted(line)}` : ""}: ` +
      `expected ${start(this.#expected.subarray(this.#at))}, got ${start(got)}`;
  }
}
