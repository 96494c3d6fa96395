import { type Wire, writeAll } from "../../../base/wire.ts";
import { type Frame, MAX_FRAME, ProtocolError, writeFrame } from "../protocol.ts";

/** A channel with data to send. */
export interface Sender {
  /** Its next frame, or nothing until it asks for another turn. The bytes are copied at once. */
  nextFrame(): Frame | undefined;
}

/** Several frames for each visitor of a full tunnel. Only an end that never reads gets there. */
const MAX_QUEUED_FRAMES = 200_000;

/**
 * Writes a tunnel's frames in batches. Frames about channels go first; data stays with its channel
 * until there is room, and channels take turns, so that a busy one cannot crowd out the rest.
 */
export class Outbox {
  /** Counts writes, for telling an idle tunnel from a busy one. */
  batches = 0;
  readonly #batch = new Uint8Array(4 * MAX_FRAME);
  readonly #frames: Frame[] = [];
  readonly #senders = new Set<Sender>();
  #flushing?: Promise<void>;
  #closed = false;

  constructor(readonly wire: Wire, readonly onFailure: (error: unknown) => void) {}

  send(frame: Frame): void {
    if (this.#closed) return;
    if (this.#frames.push(frame) <= MAX_QUEUED_FRAMES) this.#flushing ??= this.#flush();
    else this.onFailure(new ProtocolError("it has stopped reading"));
  }

  askForTurn(sender: Sender): void {
    if (this.#closed) return;
    this.#senders.add(sender);
    this.#flushing ??= this.#flush();
  }

  /** Takes no more, and resolves once what it has is written. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#flushing;
  }

  async #flush(): Promise<void> {
    // Whatever else the current event produces joins the batch.
    await undefined;
    try {
      for (let length; (length = this.#fill()) > 0; this.batches++) {
        await writeAll(this.wire, this.#batch.subarray(0, length));
      }
    } catch (error) {
      this.#closed = true;
      this.onFailure(error);
    }
    this.#flushing = undefined;
  }

  #fill(): number {
    const batch = this.#batch;
    const last = batch.length - MAX_FRAME;
    let [length, taken] = [0, 0];
    while (taken < this.#frames.length && length <= last) {
      length = writeFrame(this.#frames[taken++], batch, length);
    }
    this.#frames.splice(0, taken);
    // One that is added again goes to the back, and this loop comes round to it.
    for (const sender of this.#senders) {
      if (length > last) break;
      this.#senders.delete(sender);
      const frame = sender.nextFrame();
      if (!frame) continue;
      length = writeFrame(frame, batch, length);
      this.#senders.add(sender);
    }
    return length;
  }
}
