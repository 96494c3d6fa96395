// Reads a capture once from start to end, through one buffer, so a pipe will do as well as a file.
import { causeOf, Failure } from "../../base/errors.ts";
import { Damage, type Format, type Frame } from "./frames.ts";
import { Pcap } from "./pcap.ts";
import { Pcapng } from "./pcapng.ts";

export interface Source {
  /** Null at the end. */
  read(buffer: Uint8Array): Promise<number | null>;
}

const BUFFER_BYTES = 1 << 20;
const MAGIC_BYTES = 4;
const GZIP_MAGIC = 0x1f8b;
/** Deflate can grow its input a thousandfold, so it is fed little at a time. */
const GZIP_FEED_BYTES = 16 << 10;
/** What else a file may be, by the hex of its first bytes. pcapng starts with LF CR CR LF. */
const MISHAPS: readonly (readonly [start: RegExp, cause: string])[] = [
  [/^28b52ffd/, "it is packed with zstd; unpack it first"],
  [/^04224d18/, "it is packed with lz4; unpack it first"],
  [/^fd377a58/, "it is packed with xz; unpack it first"],
  [/^504b0304/, "it is packed with zip; unpack it first"],
  [/^(efbbbf|fffe|feff)/, "it was saved as text, as PowerShell's > does; copy it as binary"],
  [
    /^(0d0a0d0d|0d0a0d0a|0a0d0a|0a0a0a)/,
    "its line ends were converted; tell git that it is binary",
  ],
  [/^76657273696f6e206874747073/, "it is a Git LFS pointer; run git lfs pull"],
];

/** The part of a source that has been read and not yet used. */
class Window {
  bytes = new Uint8Array(BUFFER_BYTES);
  view = new DataView(this.bytes.buffer);
  start = 0;
  end = 0;

  constructor(readonly source: Source) {}

  /** False if the source ends before this many bytes are there. */
  async fill(wanted: number): Promise<boolean> {
    const unused = this.bytes.subarray(this.start, this.end);
    if (wanted > this.bytes.length) {
      this.bytes = new Uint8Array(wanted);
      this.view = new DataView(this.bytes.buffer);
    }
    this.bytes.set(unused);
    [this.start, this.end] = [0, unused.length];
    while (this.end < wanted) {
      const count = await this.source.read(this.bytes.subarray(this.end));
      if (count === null) return false;
      this.end += count;
    }
    return true;
  }
}

/** Uses node's zlib, since `DecompressionStream` refuses a file of several gzip members. */
async function gunzipped(packed: Window): Promise<Source> {
  const [{ createGunzip }, { Readable }] = [await import("node:zlib"), await import("node:stream")];
  async function* feed(): AsyncGenerator<Uint8Array> {
    while (packed.start < packed.end || await packed.fill(1)) {
      const { start } = packed;
      packed.start = Math.min(start + GZIP_FEED_BYTES, packed.end);
      yield packed.bytes.slice(start, packed.start);
    }
  }
  const gunzip = createGunzip({ chunkSize: 64 << 10 });
  Readable.from(feed()).on("error", (error: Error) => gunzip.destroy(error)).pipe(gunzip);
  const chunks: AsyncIterator<Uint8Array> = gunzip[Symbol.asyncIterator]();
  let rest: Uint8Array | undefined = new Uint8Array();
  return {
    async read(buffer) {
      try {
        if (rest?.length === 0) rest = (await chunks.next()).value;
      } catch (error) {
        throw new Failure(`its gzip data is damaged: ${causeOf(error)}`);
      }
      if (!rest) return null;
      const count = Math.min(rest.length, buffer.length);
      buffer.set(rest.subarray(0, count));
      rest = rest.subarray(count);
      return count;
    },
  };
}

async function formatOf(window: Window): Promise<Format> {
  if (!await window.fill(MAGIC_BYTES) && window.end === 0) throw new Failure("it is empty");
  const format = Pcapng.recognize(window.view) ?? Pcap.recognize(window.view);
  if (format) return format;
  const start = window.bytes.subarray(0, Math.min(window.end, 16)).toHex();
  const [, cause] = MISHAPS.find(([pattern]) => pattern.test(start)) ?? [];
  throw new Failure(cause ?? "it is neither pcap nor pcapng");
}

/** Hands over each packet in turn. Resolves to false if the file ends in the middle of a record. */
export async function readFrames(source: Source, take: (frame: Frame) => void): Promise<boolean> {
  let window = new Window(source);
  if (await window.fill(MAGIC_BYTES) && window.view.getUint16(0) === GZIP_MAGIC) {
    window = new Window(await gunzipped(window));
  }
  const format = await formatOf(window);
  let position = 0;
  try {
    while (true) {
      const available = window.end - window.start;
      const length = format.measure(window.view, window.start, available);
      if (length <= available) {
        const frame = format.read(window.view, window.start, length);
        if (frame) take(frame);
        window.start += length;
        position += length;
      } else if (!await window.fill(length)) {
        if (position === 0) throw new Damage("it ends inside its header");
        return window.end === 0;
      }
    }
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    throw new Failure(`it is damaged at byte ${position}: ${error.message}`);
  }
}
