// The start of a body or of a run of raw data, and how it is shown.
import { Buffer } from "node:buffer";
import { brotliDecompressSync, constants, unzipSync } from "node:zlib";
import { concat } from "../../base/bytes.ts";
import { printable } from "../../base/text.ts";

export const MAX_SAMPLE_BYTES = 4 << 10;
const MAX_UNPACKED_BYTES = 256 << 10;
const HEX_ROW = 16;

export interface SampleView {
  /** Of the whole, as it was on the wire. */
  readonly size: number;
  readonly truncated: boolean;
  /** Absent unless it is UTF-8 text. */
  readonly text?: string;
  readonly hex: string;
}

/** As far as the bytes go. They come back as they are if they will not unpack. */
function unpacked(bytes: Uint8Array, encoding: string): Uint8Array {
  const maxOutputLength = MAX_UNPACKED_BYTES;
  try {
    if (encoding === "br") {
      return brotliDecompressSync(bytes, {
        finishFlush: constants.BROTLI_OPERATION_FLUSH,
        maxOutputLength,
      });
    }
    if (!/^(x-)?gzip$|^deflate$/.test(encoding)) return bytes;
    return unzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength });
  } catch {
    return bytes;
  }
}

function asText(bytes: Uint8Array): string | undefined {
  // deno-lint-ignore no-control-regex
  const BINARY = /[\x00-\x08\x0e-\x1a]/;
  try {
    // The sample may end inside a character.
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes, { stream: true });
    return BINARY.test(text)
      ? undefined
      : text.replace(/\r\n/g, "\n").replace(/[^\n\t]+/g, printable);
  } catch {
    return undefined;
  }
}

function asHex(bytes: Uint8Array): string {
  const rows = [];
  for (let at = 0; at < bytes.length; at += HEX_ROW) {
    const row = bytes.subarray(at, at + HEX_ROW);
    const digits = row.toHex().replace(/../g, "$& ").padEnd(3 * HEX_ROW);
    const letters = String.fromCharCode(...row).replace(/[^ -~]/g, ".");
    rows.push(`${at.toString(16).padStart(4, "0")}  ${digits} ${letters}`);
  }
  return rows.join("\n");
}

export class Sample {
  size = 0;
  #start = new Uint8Array();

  /** Borrows the bytes. */
  add(bytes: Uint8Array): void {
    const room = MAX_SAMPLE_BYTES - this.#start.length;
    if (room > 0) this.#start = concat([this.#start, bytes.subarray(0, room)]);
    this.size += bytes.length;
  }

  /** Masking waits until now, so that it sees a login whole however it was cut on the way. */
  view(mask: (text: string) => string, encoding = ""): SampleView {
    const whole = unpacked(this.#start, encoding.trim().toLowerCase());
    const start = Buffer.from(whole.subarray(0, MAX_SAMPLE_BYTES)).toString("latin1");
    const bytes = Uint8Array.from(Buffer.from(mask(start), "latin1"));
    const truncated = this.size > this.#start.length || whole.length > bytes.length;
    return { size: this.size, truncated, text: asText(bytes), hex: asHex(bytes) };
  }
}
