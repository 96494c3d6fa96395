// Keeps the steps of conversations until they are played. Those of one conversation are chained,
// so playing it costs the same however many others were captured around it.
import { copyOf } from "../../base/chunk.ts";
import { atExit } from "../../base/cleanup.ts";
import { failedTo, ignore } from "../../base/errors.ts";
import { WINDOWS } from "../../os/platform.ts";
import type { Conversation, Step } from "../../capture/conversation.ts";
import { MAX_PACKET } from "../../capture/read/frames.ts";

export interface StoredStep extends Omit<Step, "bytes"> {
  readonly length: number;
  /** Its bytes, as a chunk that the caller owns. */
  read(): Uint8Array;
}

/** A capture with less payload than this needs no temporary file. */
const BUFFER_BYTES = 4 << 20;
/** A step's header: where the next one is, its time, its length, its side and its kind. */
const [NEXT_AT, TIME_AT, LENGTH_AT, SIDE_AT, KIND_AT, HEADER] = [0, 8, 16, 20, 21, 22];
const KINDS: readonly Step["kind"][] = ["data", "end", "reset"];
const NO_NEXT = -1;

function openTemporary(): Deno.FsFile {
  const path = Deno.makeTempFileSync({ prefix: "netrex-" });
  const file = Deno.openSync(path, { read: true, write: true });
  // With no name, it cannot be left behind even by a kill.
  if (!WINDOWS) Deno.removeSync(path);
  else {
    atExit(() => {
      file.close();
      return Deno.remove(path).catch(ignore);
    });
  }
  return file;
}

export class Spool {
  readonly #chains = new Map<Conversation, { readonly first: number; last: number }>();
  /** The newest steps. All before them are in the file. */
  readonly #bytes = new Uint8Array(BUFFER_BYTES);
  readonly #view = new DataView(this.#bytes.buffer);
  readonly #loaded = new Uint8Array(MAX_PACKET);
  #used = 0;
  #stored = 0;
  #file?: Deno.FsFile;

  add(conversation: Conversation, { from, kind, time, bytes }: Step): void {
    if (this.#used + HEADER + bytes.length > BUFFER_BYTES) {
      this.#store(this.#stored, this.#bytes.subarray(0, this.#used));
      this.#stored += this.#used;
      this.#used = 0;
    }
    const [view, at] = [this.#view, this.#used];
    view.setFloat64(at + NEXT_AT, NO_NEXT);
    view.setFloat64(at + TIME_AT, time);
    view.setUint32(at + LENGTH_AT, bytes.length);
    view.setUint8(at + SIDE_AT, Number(from === "server"));
    view.setUint8(at + KIND_AT, KINDS.indexOf(kind));
    this.#bytes.set(bytes, at + HEADER);
    this.#used += HEADER + bytes.length;

    const position = this.#stored + at;
    const chain = this.#chains.get(conversation);
    if (!chain) return void this.#chains.set(conversation, { first: position, last: position });
    if (chain.last >= this.#stored) view.setFloat64(chain.last - this.#stored + NEXT_AT, position);
    else {
      const link = new DataView(new ArrayBuffer(8));
      link.setFloat64(0, position);
      this.#store(chain.last + NEXT_AT, new Uint8Array(link.buffer));
    }
    chain.last = position;
  }

  *steps(conversation: Conversation): Generator<StoredStep, void> {
    for (let next = this.#chains.get(conversation)?.first ?? NO_NEXT; next !== NO_NEXT;) {
      const at = next;
      const { buffer, byteOffset } = this.#load(at, HEADER);
      const header = new DataView(buffer, byteOffset);
      const length = header.getUint32(LENGTH_AT);
      next = header.getFloat64(NEXT_AT);
      yield {
        from: header.getUint8(SIDE_AT) ? "server" : "client",
        kind: KINDS[header.getUint8(KIND_AT)],
        time: header.getFloat64(TIME_AT),
        length,
        read: () => copyOf(this.#load(at + HEADER, length)),
      };
    }
  }

  #store(position: number, bytes: Uint8Array): void {
    try {
      const file = this.#file ??= openTemporary();
      file.seekSync(position, Deno.SeekMode.Start);
      for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
    } catch (error) {
      throw failedTo("keep its payload in a temporary file (set TMPDIR, or use --stream)", error);
    }
  }

  /** The result lasts until the next call. */
  #load(position: number, length: number): Uint8Array {
    const start = position - this.#stored;
    if (start >= 0) return this.#bytes.subarray(start, start + length);
    const bytes = this.#loaded.subarray(0, length);
    this.#file!.seekSync(position, Deno.SeekMode.Start);
    for (let at = 0; at < length;) {
      const count = this.#file!.readSync(bytes.subarray(at));
      if (count === null) throw new Error("the temporary file has shrunk");
      at += count;
    }
    return bytes;
  }
}
