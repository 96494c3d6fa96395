import { concat } from "../../base/bytes.ts";
import { encode } from "../../base/text.ts";
import {
  BLOCK,
  BYTE_ORDER_MAGIC,
  interfaceNameOf,
  type Leg,
  LEGS,
  LINKTYPE_ETHERNET,
  OPTION,
  padded,
} from "../numbers.ts";

/** Room for both legs of the largest read. */
const BUFFER_BYTES = 1_100_000;
const PACKET_AT = 28;
const SNAPSHOT_LENGTH = 262_144;
const NO_OPTIONS = new Uint8Array();

function words(...values: number[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(values.length * 4));
  values.forEach((value, at) => view.setUint32(at * 4, value, true));
  return new Uint8Array(view.buffer);
}

/** A list of one option, with its end mark. */
function textOption(code: number, text: string): Uint8Array {
  const value = encode(text);
  const paddingAndEnd = new Uint8Array(padded(value.length) - value.length + 4);
  return concat([words(code | value.length << 16), value, paddingAndEnd]);
}

function block(type: number, fields: number[], options: Uint8Array): Uint8Array {
  const length = 12 + fields.length * 4 + options.length;
  return concat([words(type, length, ...fields), options, words(length)]);
}

/**
 * Writes Ethernet frames as little-endian pcapng with microsecond times. Whole blocks gather in one
 * buffer, which is written when it fills and at the end of each turn of the event loop. The writes
 * block, so a slow disk slows the traffic and nothing piles up.
 */
export class PcapngWriter {
  /** Where a caller builds the packet that `add` made room for. */
  readonly bytes = new Uint8Array(BUFFER_BYTES);
  readonly view = new DataView(this.bytes.buffer);
  packets = 0;
  failed = false;
  #used = 0;
  #stored = 0;
  #flushIsDue = false;

  /** After `onFailure`, the file ends with its last whole block and nothing more is written. */
  constructor(
    readonly file: Pick<Deno.FsFile, "writeSync" | "truncateSync">,
    application: string,
    readonly onFailure: (error: unknown) => void,
  ) {
    const [version, unknownLength] = [1, [-1, -1]];
    const start = concat([
      block(
        BLOCK.section,
        [BYTE_ORDER_MAGIC, version, ...unknownLength],
        textOption(OPTION.application, application),
      ),
      ...LEGS.map((leg) =>
        block(
          BLOCK.interface,
          // Raw IP would do, but libpcap 1.10 refuses a file with two interfaces of that type.
          [LINKTYPE_ETHERNET, SNAPSHOT_LENGTH],
          textOption(OPTION.interfaceName, interfaceNameOf(leg)),
        )
      ),
    ]);
    this.bytes.set(start);
    this.#used = start.length;
    this.flush();
  }

  /** Makes room for a packet, to be filled in at once. The result is its place in `bytes`. */
  add(leg: Leg, length: number, comment?: string): number {
    const options = comment ? textOption(OPTION.comment, comment) : NO_OPTIONS;
    const optionsAt = PACKET_AT + padded(length);
    const total = optionsAt + options.length + 4;
    if (this.#used + total > BUFFER_BYTES) this.flush();
    const [{ view }, at] = [this, this.#used];
    const microseconds = Math.floor((performance.timeOrigin + performance.now()) * 1000);
    view.setUint32(at, BLOCK.packet, true);
    view.setUint32(at + 4, total, true);
    view.setUint32(at + 8, LEGS.indexOf(leg), true);
    view.setUint32(at + 12, Math.floor(microseconds / 2 ** 32), true);
    view.setUint32(at + 16, microseconds % 2 ** 32, true);
    view.setUint32(at + 20, length, true);
    view.setUint32(at + 24, length, true);
    view.setUint32(at + optionsAt - 4, 0);
    if (comment) this.bytes.set(options, at + optionsAt);
    view.setUint32(at + total - 4, total, true);
    this.#used += total;
    this.packets++;
    if (!this.#flushIsDue) {
      this.#flushIsDue = true;
      setImmediate(() => {
        this.#flushIsDue = false;
        this.flush();
      });
    }
    return at + PACKET_AT;
  }

  flush(): void {
    let written = 0;
    try {
      while (written < this.#used && !this.failed) {
        written += this.file.writeSync(this.bytes.subarray(written, this.#used));
      }
      this.#stored += written;
    } catch (error) {
      this.failed = true;
      this.#dropPartialBlock(written);
      this.onFailure(error);
    }
    this.#used = 0;
  }

  #dropPartialBlock(written: number): void {
    const after = (at: number) => at + this.view.getUint32(at + 4, true);
    let whole = 0;
    while (after(whole) <= written) whole = after(whole);
    try {
      this.file.truncateSync(this.#stored + whole);
    } catch { /* Readers stop at the partial block by themselves. */ }
  }
}
