// One connection. Its bytes go through two rings. A Unix socket beside them, the doorbell, wakes an
// end that sleeps, and by closing tells that the other has gone, even if it was killed.
import type { SocketAddress } from "../../base/endpoint.ts";
import { Failure, ignore } from "../../base/errors.ts";
import { shareTurn } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { CONTROL_BYTES, controlOffset, type Layout, ringOffset, totalSize } from "./layout.ts";
import { Mapping } from "./mapping.ts";
import { Ring } from "./ring.ts";

const DING = Uint8Array.of(1);

export interface Slot {
  readonly side: "listener" | "guest";
  readonly path: string;
  readonly fd: number;
  readonly layout: Layout;
  readonly number: number;
  /** Called once neither end will touch the slot again. */
  onVacant?(): void;
}

export class ShmWire implements Wire {
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
  readonly #slot: Slot;
  readonly #doorbell: Wire;
  readonly #mapping: Mapping;
  readonly #in: Ring;
  readonly #out: Ring;
  readonly #heartbeat: ReturnType<typeof setInterval>;
  readonly #doorbellEnded: Promise<void>;
  #sleepers: (() => void)[] = [];
  #dingsOwed = 0;
  #peerGone = false;
  /** Once set, the rings are unmapped, and touching them would kill the process. */
  #closed = false;

  constructor(slot: Slot, doorbell: Wire) {
    const { side, path, fd, layout } = slot;
    const ends = [{ host: path }, { host: `(guest ${slot.number})` }];
    [this.local, this.remote] = side === "listener" ? ends : ends.reverse();
    this.#slot = slot;
    this.#doorbell = doorbell;
    const mapping = this.#mapping = new Mapping(fd, totalSize(layout));
    const ring = (end: Ring["end"], number: number) => {
      const control = mapping.part(controlOffset(layout, number), CONTROL_BYTES);
      const data = mapping.part(ringOffset(layout, number), layout.ringCapacity);
      return new Ring(end, control, data, layout.maxPayload, () => this.#ding());
    };
    this.#in = ring("reader", 2 * slot.number + Number(side === "guest"));
    this.#out = ring("writer", 2 * slot.number + Number(side === "listener"));
    this.#heartbeat = setInterval(() => this.#wake(), layout.heartbeat);
    this.#doorbellEnded = this.#answerDoorbell();
  }

  async #answerDoorbell(): Promise<void> {
    const dings = new Uint8Array(256);
    try {
      while (await this.#doorbell.read(dings) !== null) this.#wake();
    } catch { /* However it ends, the other end is gone. */ }
    this.#losePeer();
  }

  #losePeer(): void {
    this.#peerGone = true;
    this.#wake();
  }

  /** One write at a time, so that a peer that never reads them cannot make them pile up. */
  async #ding(): Promise<void> {
    if (this.#dingsOwed++ > 0) return;
    while (this.#dingsOwed > 0) {
      const covered = this.#dingsOwed;
      await this.#doorbell.write(DING).catch(ignore);
      this.#dingsOwed -= covered;
    }
  }

  #wake(): void {
    for (const wake of this.#sleepers.splice(0)) wake();
  }

  /** Tries `step` until it has a result, sleeping in between. */
  async #until<Result>(ring: Ring, step: () => Result | undefined): Promise<Result> {
    // A peer that always keeps up would otherwise keep timers and other peers waiting.
    await shareTurn();
    for (let asked = false; !this.#closed; asked = !asked) {
      try {
        const result = step();
        if (result !== undefined) return result;
      } catch (error) {
        // A corrupt ring ends the other direction too.
        this.#losePeer();
        throw error;
      }
      if (asked) await new Promise<void>((resolve) => this.#sleepers.push(resolve));
      else ring.askForWake();
    }
    throw new Failure("the connection is closed");
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#until(this.#in, () => {
      const { finished } = this.#in;
      const count = this.#in.move(buffer);
      if (count > 0) return count;
      if (finished) return null;
      if (this.#peerGone) throw new Failure("connection reset by peer", "ECONNRESET");
    });
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#until(this.#out, () => {
      if (this.#peerGone) throw new Failure("broken pipe (the other end has closed)", "EPIPE");
      return this.#out.move(bytes) || (bytes.length === 0 ? 0 : undefined);
    });
  }

  closeWrite(): Promise<void> {
    if (!this.#closed) this.#out.finish();
    return Promise.resolve();
  }

  /** What is in the ring outlives its writer, so it is lost only if the reader goes without it. */
  backlog(): number {
    try {
      return this.#closed || (this.#peerGone && this.#out.used > 0) ? -1 : 0;
    } catch {
      return -1;
    }
  }

  close(): void {
    this.closeWrite();
    this.reset();
  }

  /** To leave without having finished is a reset. */
  reset(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearInterval(this.#heartbeat);
    this.#mapping.close();
    this.#wake();
    // A guest may still have bytes to read, so its slot is not free until it hangs up too.
    if (this.#slot.side === "listener") this.#doorbell.closeWrite().catch(ignore);
    else this.#doorbell.close();
    this.#doorbellEnded.then(() => {
      this.#doorbell.close();
      this.#slot.onVacant?.();
    });
  }
}
