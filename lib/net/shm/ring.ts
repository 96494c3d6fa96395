import { Failure } from "../../base/errors.ts";

/** Words of a control block. The writer's and the reader's are on different cache lines. */
const [WRITTEN, FINISHED, WRITER_ASLEEP, READ, READER_ASLEEP] = [0, 1, 2, 16, 17];

/**
 * One end of a ring of bytes. The two indexes count bytes, and wrap at 2^32. Each end keeps a private
 * copy of its own index, so only the other end's can be corrupt and has to be checked.
 */
export class Ring {
  readonly #control: Uint32Array;
  readonly #data: Uint8Array;
  #index = 0;

  /** `wakePeer` is called when the other end sleeps on what has just changed. */
  constructor(
    readonly end: "writer" | "reader",
    control: ArrayBuffer,
    data: ArrayBuffer,
    readonly maxPayload: number,
    readonly wakePeer: () => void,
  ) {
    this.#control = new Uint32Array(control);
    this.#data = new Uint8Array(data);
  }

  /** Bytes that are written and not yet read. Fails if the other end's index cannot be right. */
  get used(): number {
    const used = this.end === "writer"
      ? this.#index - Atomics.load(this.#control, READ)
      : Atomics.load(this.#control, WRITTEN) - this.#index;
    if (used >>> 0 <= this.#data.length) return used >>> 0;
    throw new Failure("the shared memory is corrupt: an index is outside its ring", "EPROTO");
  }

  /** Whether the writer has ended. Ask before `move`: it ends after its last bytes are in. */
  get finished(): boolean {
    return Atomics.load(this.#control, FINISHED) !== 0;
  }

  finish(): void {
    Atomics.store(this.#control, FINISHED, 1);
    this.#wakeIf(READER_ASLEEP);
  }

  /** Asks to be woken. Look at the ring once more before sleeping, or a change may be missed. */
  askForWake(): void {
    Atomics.store(this.#control, this.end === "writer" ? WRITER_ASLEEP : READER_ASLEEP, 1);
  }

  #wakeIf(asleep: number): void {
    if (Atomics.exchange(this.#control, asleep, 0) !== 0) this.wakePeer();
  }

  /** Copies in or out all that can go now. It publishes each piece, so both ends can copy at once. */
  move(bytes: Uint8Array): number {
    const [data, writes] = [this.#data, this.end === "writer"];
    let moved = 0;
    while (true) {
      const at = this.#index % data.length;
      const possible = writes ? data.length - this.used : this.used;
      const size = Math.min(possible, bytes.length - moved, data.length - at, this.maxPayload);
      if (size === 0) return moved;
      if (writes) data.set(bytes.subarray(moved, moved + size), at);
      else bytes.set(data.subarray(at, at + size), moved);
      moved += size;
      this.#index = (this.#index + size) >>> 0;
      Atomics.store(this.#control, writes ? WRITTEN : READ, this.#index);
      this.#wakeIf(writes ? READER_ASLEEP : WRITER_ASLEEP);
    }
  }
}
