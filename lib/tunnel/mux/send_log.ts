import { Pool } from "../../base/chunk.ts";
import { frameLength, parseFrame, writeFrame } from "../frames.ts";
import { type Frame, MAX_FRAME, ProtocolError } from "../protocol.ts";

const BLOCKS = new Pool(4 * MAX_FRAME, 32);
/** An idle link sends only these, and keeps them in small blocks. Each fits in 16 bytes. */
const isHeartbeat = ({ kind }: Frame) => kind === "ping" || kind === "ack";
const [HEARTBEAT_BYTES, SMALL_BLOCK_BYTES] = [16, 64];

/** Whole frames, from the position `start` on. */
interface Block {
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly start: number;
  length: number;
  /** Set if a connection that was given up may still be reading it. */
  lent?: boolean;
}

/** The frames of one link, kept until they are acknowledged. A position counts bytes. */
export class SendLog {
  end = 0;
  written = 0;
  acknowledged = 0;
  readonly #blocks: Block[] = [];

  /** Whether the next frame would start a new write. */
  get isBatchFull(): boolean {
    return this.written < this.end && !this.#blockWithRoom();
  }

  /** Whether an acknowledgement would join the next write. */
  get hasRoomForAck(): boolean {
    return this.#blockWithRoom(HEARTBEAT_BYTES) !== undefined;
  }

  append(frame: Frame): void {
    const isSmall = isHeartbeat(frame);
    // A heartbeat joins frames that are about to be written, and keeps no older block alive.
    const joins = !isSmall || this.written < this.end;
    let block = joins ? this.#blockWithRoom(isSmall ? HEARTBEAT_BYTES : MAX_FRAME) : undefined;
    if (!block) {
      const bytes = isSmall ? new Uint8Array(SMALL_BLOCK_BYTES) : new Uint8Array(BLOCKS.take());
      this.#blocks.push(block = { bytes, start: this.end, length: 0 });
    }
    block.length = writeFrame(frame, block.bytes, block.length);
    this.end = block.start + block.length;
  }

  /** The next bytes to write, which stay valid until `wrote` has passed them. */
  unwritten(): Uint8Array | undefined {
    const block = this.#blockAt(this.written);
    return block?.bytes.subarray(this.written - block.start, block.length);
  }

  wrote(count: number): void {
    this.written += count;
    this.#trim();
  }

  /** An acknowledgement that was itself sent again is stale, and changes nothing. */
  acknowledge(position: number): void {
    if (position > this.end) throw new ProtocolError("it acknowledged more than it was sent");
    this.acknowledged = Math.max(this.acknowledged, position);
    this.#trim();
  }

  /** Whether writing can start again from there. */
  holds(position: number): boolean {
    return position >= this.acknowledged && position <= this.end;
  }

  /** The connection is given up, perhaps in the middle of a write. */
  interrupt(): void {
    const block = this.#blockAt(this.written);
    if (block) block.lent = true;
  }

  rewind(position: number): void {
    this.written = position;
    this.acknowledge(position);
  }

  /** Their bytes are views of the log. */
  *unacknowledged(): Generator<Frame> {
    for (const { bytes, start, length } of this.#blocks) {
      for (let at = 0; at < length;) {
        const frame = bytes.subarray(at, at += frameLength(bytes, at));
        if (start + at > this.acknowledged) yield parseFrame(frame);
      }
    }
  }

  #blockAt(position: number): Block | undefined {
    return position < this.end
      ? this.#blocks.findLast(({ start }) => start <= position)
      : undefined;
  }

  #blockWithRoom(room = MAX_FRAME): Block | undefined {
    const last = this.#blocks.at(-1);
    return last && last.length + room <= last.bytes.length ? last : undefined;
  }

  #trim(): void {
    const done = Math.min(this.written, this.acknowledged);
    for (let first; (first = this.#blocks[0]) && first.start + first.length <= done;) {
      this.#blocks.shift();
      if (!first.lent && first.bytes.length === BLOCKS.size) BLOCKS.giveBack(first.bytes.buffer);
    }
  }
}
