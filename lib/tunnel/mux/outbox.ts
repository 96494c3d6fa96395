import { concat } from "../../base/bytes.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import { frameBytes } from "../frames.ts";
import { type Frame, ProtocolError } from "../protocol.ts";
import { SendLog } from "./send_log.ts";

/** A channel with data to send. */
export interface Sender {
  /** Sends one frame to that outbox. False if it has none, until it asks for another turn. */
  takeTurn(outbox: Outbox): boolean;
}

export interface OutboxOwner {
  /** Whether the other end acknowledges. If it does not, what is written is forgotten. */
  readonly acknowledges: boolean;
  /** A chance to add a frame to a write that happens anyway. */
  beforeWrite(): void;
  onOverflow(error: Error): void;
}

/** Several frames for each visitor of a full tunnel. Only an end that never reads gets there. */
const MAX_QUEUED_FRAMES = 200_000;
/** Credit bounds it too, but credit is the other end's word. */
const MAX_UNACKNOWLEDGED = 16 << 20;
const MAX_BATCH = 256 << 10;

/**
 * Writes a link's frames in batches, and outlives its connections. Data stays with its channel
 * until there is room, and channels take turns, so that a busy one cannot crowd out the rest.
 */
export class Outbox {
  /** Counts writes, for telling an idle link from a busy one. */
  batches = 0;
  readonly log = new SendLog();
  readonly #senders = new Set<Sender>();
  #wire?: Wire;
  #flushing?: Promise<void>;
  #channelFramesEnd = 0;
  #queuedFrames = 0;
  #closed = false;

  constructor(readonly owner: OutboxOwner) {}

  /** Bytes, up to the last frame of a channel, that the other end is not known to have. */
  get inFlight(): number {
    return Math.max(this.#channelFramesEnd - this.log.acknowledged, 0);
  }

  /** Copies the frame, and gives the position after it. */
  send(frame: Frame): number {
    const { log } = this;
    if (this.#closed) return log.end;
    log.append(frame);
    if ("channel" in frame) this.#channelFramesEnd = log.end;
    if (frame.kind !== "data" && ++this.#queuedFrames > MAX_QUEUED_FRAMES) {
      this.owner.onOverflow(new ProtocolError("it has stopped reading"));
    }
    this.#wake();
    return log.end;
  }

  askForTurn(sender: Sender): void {
    if (this.#closed) return;
    this.#senders.add(sender);
    this.#wake();
  }

  acknowledge(position: number): void {
    if (position <= this.log.acknowledged) return;
    this.log.acknowledge(position);
    this.#queuedFrames = 0;
    if (this.#senders.size > 0) this.#wake();
  }

  /** Writes from `position` on, behind an `opening` that ends the handshake and is not counted. */
  attach(wire: Wire, position: number, opening: readonly Frame[] = []): void {
    this.log.rewind(position);
    this.#wire = wire;
    this.#flushing = this.#flush(wire, opening);
  }

  /** Frames wait from now on. */
  detach(): void {
    this.log.interrupt();
    this.#wire = this.#flushing = undefined;
  }

  /** Takes no more, and resolves once what it has is written. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#flushing;
  }

  #wake(): void {
    if (this.#wire) this.#flushing ??= this.#flush(this.#wire);
  }

  async #flush(wire: Wire, opening: readonly Frame[] = []): Promise<void> {
    try {
      // Whatever else the current event produces joins the batch.
      await (opening.length > 0 && writeAll(wire, concat(opening.map(frameBytes))));
      for (let batch; this.#wire === wire && (batch = this.#fill()); this.batches++) {
        const count = await wire.write(batch);
        if (count < batch.length) await writeAll(wire, batch.subarray(count));
        if (this.#wire !== wire) return;
        this.log.wrote(batch.length);
        if (!this.owner.acknowledges) this.acknowledge(this.log.written);
      }
      if (this.#wire === wire) this.#flushing = undefined;
    } catch {
      /* A failure is left to the reader, which may yet find a goodbye in the connection. */
    }
  }

  #fill(): Uint8Array | undefined {
    const { log } = this;
    // One that is added again goes to the back, and this loop comes round to it.
    for (const sender of this.#senders) {
      const isFull = log.isBatchFull || log.end - log.written > MAX_BATCH ||
        log.end - log.acknowledged > MAX_UNACKNOWLEDGED;
      if (isFull) break;
      this.#senders.delete(sender);
      if (sender.takeTurn(this)) this.#senders.add(sender);
    }
    if (log.written < log.end && log.hasRoomForAck) this.owner.beforeWrite();
    return log.unwritten();
  }
}
