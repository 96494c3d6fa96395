import { concat } from "../../base/bytes.ts";
import { piecesOf } from "../../base/chunk.ts";

const HEADER_BYTES = 5;
const [FIRST_TYPE, LAST_TYPE] = [20, 23];
export const MAX_RECORD = 16 << 10;

export const hex = (digits: string) => Uint8Array.fromHex(digits.replaceAll(" ", ""));

/** The parts, after their length in `width` bytes. */
export function sized(width: number, ...parts: Uint8Array[]): Uint8Array {
  const body = concat(parts);
  return concat([hex(body.length.toString(16).padStart(2 * width, "0")), body]);
}

export const handshakeMessage = (type: number, ...parts: Uint8Array[]): Uint8Array =>
  concat([Uint8Array.of(type), sized(3, ...parts)]);

/** Handshake messages as they travel before there are keys. */
export function handshakeRecords(messages: Uint8Array, version = "0303"): Uint8Array {
  const pieces = [...piecesOf(messages, MAX_RECORD)];
  return concat(pieces.flatMap((piece) => [hex(`16${version}`), sized(2, piece)]));
}

/** Follows the type and length of each TLS record that passes, to tell where a stream ended. */
export class RecordTracker {
  /** The first bytes of the stream, for saying what it is if it is not TLS. */
  opening: number[] = [];
  total = 0;
  #headerSeen = 0;
  #length = 0;
  #bodyLeft = 0;

  get looksLikeTls(): boolean {
    const [type = FIRST_TYPE, major = 3] = this.opening;
    return type >= FIRST_TYPE && type <= LAST_TYPE && major === 3;
  }

  get betweenRecords(): boolean {
    return this.#headerSeen === 0 && this.#bodyLeft === 0;
  }

  see(bytes: Uint8Array): void {
    if (this.total < 32) this.opening.push(...bytes.subarray(0, 32 - this.total));
    this.total += bytes.length;
    for (let at = 0; at < bytes.length;) {
      if (this.#bodyLeft > 0) {
        const passed = Math.min(this.#bodyLeft, bytes.length - at);
        this.#bodyLeft -= passed;
        at += passed;
        continue;
      }
      // The length is the last two bytes of the header.
      this.#length = (this.#length << 8 | bytes[at++]) & 0xffff;
      if (++this.#headerSeen === HEADER_BYTES) {
        [this.#headerSeen, this.#bodyLeft] = [0, this.#length];
      }
    }
  }
}
