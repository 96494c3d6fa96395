// `recvmmsg` and `sendmmsg`, which move many datagrams in one system call. 64-bit Linux only.
import { libc } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";

export const BATCH_SIZE = 32;

const DATA_BYTES = 65_536;
/** A slot's peer address and, from `CONTROL_AT`, its control messages. */
export const ENVELOPE_BYTES = 96;
export const CONTROL_AT = 32;

/** `struct mmsghdr` followed by its `iovec` elsewhere, as indexes of 32-bit words. */
const HEADER_WORDS = 16;
const [NAME, NAME_LENGTH, IOV, IOV_COUNT, CONTROL, CONTROL_LENGTH, LENGTH] = [
  0,
  2,
  4,
  6,
  8,
  10,
  14,
];

/** Where a datagram goes and from which address, in the kernel's own form. */
export interface Envelope {
  readonly bytes: Uint8Array;
  readonly nameLength: number;
  readonly controlLength: number;
}

export interface Outgoing {
  readonly data: Uint8Array;
  readonly envelope?: Envelope;
}

const addressOf = (bytes: Uint8Array<ArrayBuffer> | Uint32Array<ArrayBuffer>): bigint =>
  Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes));

/** The memory for one call. Its contents last only until the next. */
export class MessageBatch {
  readonly #headers = new Uint32Array(BATCH_SIZE * HEADER_WORDS);
  readonly #vectors = new Uint32Array(BATCH_SIZE * 4);
  readonly #envelopes = new Uint8Array(BATCH_SIZE * ENVELOPE_BYTES);
  readonly #envelopeWords = new Uint32Array(this.#envelopes.buffer);
  readonly #data = new Uint8Array(BATCH_SIZE * DATA_BYTES);
  readonly #dataBuffer = this.#data.buffer;
  /** How many slots are no longer ready to receive. */
  #usedSlots = BATCH_SIZE;

  constructor() {
    const headers = new BigUint64Array(this.#headers.buffer);
    const vectors = new BigUint64Array(this.#vectors.buffer);
    for (let slot = 0; slot < BATCH_SIZE; slot++) {
      const at = slot * HEADER_WORDS;
      const envelope = addressOf(this.#envelopes) + BigInt(slot * ENVELOPE_BYTES);
      headers[(at + NAME) / 2] = envelope;
      headers[(at + CONTROL) / 2] = envelope + BigInt(CONTROL_AT);
      headers[(at + IOV) / 2] = addressOf(this.#vectors) + BigInt(slot * 16);
      headers[(at + IOV_COUNT) / 2] = 1n;
      vectors[slot * 2] = addressOf(this.#data) + BigInt(slot * DATA_BYTES);
    }
  }

  #describe(slot: number, length: number, nameLength: number, controlLength: number): void {
    this.#vectors[slot * 4 + 2] = length;
    this.#headers[slot * HEADER_WORDS + NAME_LENGTH] = nameLength;
    this.#headers[slot * HEADER_WORDS + CONTROL_LENGTH] = controlLength;
  }

  /** How many datagrams arrived, or -errno. */
  receive(fd: number): number {
    this.#envelopeWords.fill(0, 0, this.#usedSlots * ENVELOPE_BYTES / 4);
    for (let slot = 0; slot < this.#usedSlots; slot++) {
      this.#describe(slot, DATA_BYTES, CONTROL_AT, ENVELOPE_BYTES - CONTROL_AT);
    }
    const count = libc.recvmmsg(fd, this.#headers, BATCH_SIZE, 0, null);
    this.#usedSlots = Math.max(count, 1);
    return count;
  }

  data(slot: number): Uint8Array {
    const length = this.#headers[slot * HEADER_WORDS + LENGTH];
    return new Uint8Array(this.#dataBuffer, slot * DATA_BYTES, length);
  }

  envelope(slot: number): Envelope {
    return {
      bytes: this.#envelopes.slice(slot * ENVELOPE_BYTES, (slot + 1) * ENVELOPE_BYTES),
      nameLength: this.#headers[slot * HEADER_WORDS + NAME_LENGTH],
      controlLength: this.#headers[slot * HEADER_WORDS + CONTROL_LENGTH],
    };
  }

  /** Whether a datagram came the same way as an earlier one, whose envelope had these words. */
  hasEnvelope(slot: number, words: Uint32Array): boolean {
    const start = slot * words.length;
    for (let at = 0; at < words.length; at++) {
      if (this.#envelopeWords[start + at] !== words[at]) return false;
    }
    return true;
  }

  /**
   * How many datagrams went out, or -errno for the very first. With `inRuns`, a run of like ones
   * goes as one message that the kernel cuts up, and so crosses the network stack only once.
   */
  send(fd: number, datagrams: readonly Outgoing[], inRuns: boolean): number {
    const ends: number[] = [];
    for (let start = 0; start < datagrams.length && ends.length < BATCH_SIZE;) {
      const end = start + (inRuns ? runLength(datagrams, start) : 1);
      this.#pack(ends.length, datagrams, start, end);
      ends.push(start = end);
    }
    this.#usedSlots = Math.max(this.#usedSlots, ends.length);
    const count = libc.sendmmsg(fd, this.#headers, ends.length, 0);
    return count < 0 ? count : ends[count - 1];
  }

  #pack(slot: number, datagrams: readonly Outgoing[], start: number, end: number): void {
    const { data: { length }, envelope } = datagrams[start];
    for (let at = start; at < end; at++) {
      this.#data.set(datagrams[at].data, slot * DATA_BYTES + (at - start) * length);
    }
    if (envelope) this.#envelopes.set(envelope.bytes, slot * ENVELOPE_BYTES);
    let controlLength = envelope?.controlLength ?? 0;
    if (end - start > 1) {
      const aligned = Math.ceil(controlLength / 8) * 8;
      const segmentSize = [SEGMENT_MESSAGE_BYTES, 0, C.IPPROTO_UDP, C.UDP_SEGMENT, length];
      this.#envelopeWords.set(segmentSize, (slot * ENVELOPE_BYTES + CONTROL_AT + aligned) / 4);
      controlLength = aligned + SEGMENT_MESSAGE_BYTES;
    }
    this.#describe(slot, (end - start) * length, envelope?.nameLength ?? 0, controlLength);
  }
}

/** A capture on this host shows a run as one packet, so only bulk traffic is sent in runs. */
const [MIN_RUN, MIN_RUN_SIZE, MAX_RUN_SIZE] = [4, 1_000, 1_472];
const SEGMENT_MESSAGE_BYTES = 18;

function runLength(datagrams: readonly Outgoing[], start: number): number {
  const { data: { length }, envelope } = datagrams[start];
  if (length < MIN_RUN_SIZE || length > MAX_RUN_SIZE) return 1;
  let count = 1;
  for (; count < BATCH_SIZE; count++) {
    const next = datagrams[start + count];
    if (next?.data.length !== length || next.envelope !== envelope) break;
  }
  return count >= MIN_RUN ? count : 1;
}
