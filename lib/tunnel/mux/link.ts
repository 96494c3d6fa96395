import { Failure } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";
import { FrameParser } from "../frame_parser.ts";
import { DEAD_AFTER_SECONDS, type Frame, PING_AFTER_SECONDS, ProtocolError } from "../protocol.ts";
import { Outbox, type OutboxOwner } from "./outbox.ts";

/** What a link needs of its tunnel. */
export interface LinkOwner {
  /** Borrows the frame. False if it must wait for frames that the main link has yet to bring. */
  dispatch(frame: Frame, link: Link): boolean;
  /** Resolves when such a frame is worth trying again. */
  untilProgress(): Promise<void>;
  isDataLink(link: Link): boolean;
  /** The frames of one read have been dispatched. */
  onRead(link: Link): void;
  /** The link is still attached, and must be detached. */
  onLost(link: Link, cause: unknown): void;
}

/** A stream of frames each way, on one connection at a time. It owns that connection. */
export class Link implements OutboxOwner {
  readonly outbox = new Outbox(this);
  /** The bytes of all the frames that were dispatched. */
  received = 0;
  // Ticks are counted rather than time, so that a pause of this process is not blamed on the path.
  silentTicks = 0;
  /** Since the last frame of a channel, either way. */
  unusedTicks = 0;
  #wire?: Wire;
  #isWaiting = false;
  #reported = 0;
  #owesAck = false;
  #idleTicks = 0;
  #batchesAtTick = 0;

  /** It acknowledges after `ackBytes`, and at least once a second. */
  constructor(
    readonly owner: LinkOwner,
    readonly acknowledges: boolean,
    readonly ackBytes: number,
  ) {}

  get wire(): Wire | undefined {
    return this.#wire;
  }

  /** `position` is how much the other end has received. */
  attach(wire: Wire, position = 0, opening: readonly Frame[] = []): void {
    this.#wire = wire;
    this.silentTicks = this.#idleTicks = 0;
    this.outbox.attach(wire, position, opening);
    this.#read(wire).catch((error) => {
      if (this.#wire === wire) this.owner.onLost(this, error);
    });
  }

  /** Gives its connection to the caller, to close. */
  detach(): Wire | undefined {
    const wire = this.#wire;
    this.#wire = undefined;
    this.outbox.detach();
    return wire;
  }

  beforeWrite(): void {
    if (!this.acknowledges || this.received === this.#reported) return;
    [this.#reported, this.#owesAck] = [this.received, false];
    this.outbox.send({ kind: "ack", received: this.received });
  }

  onOverflow(error: Error): void {
    this.owner.onLost(this, error);
  }

  /** Called every second. */
  tick(): void {
    if (!this.#wire) return;
    if (!this.#isWaiting && ++this.silentTicks > DEAD_AFTER_SECONDS) {
      const silence = new Failure(`no heartbeat for ${DEAD_AFTER_SECONDS}s`, "ETIMEDOUT");
      return this.owner.onLost(this, silence);
    }
    const { outbox } = this;
    this.unusedTicks = outbox.inFlight > 0 ? 0 : this.unusedTicks + 1;
    this.#idleTicks = outbox.batches === this.#batchesAtTick ? this.#idleTicks + 1 : 1;
    this.#batchesAtTick = outbox.batches;
    if (this.#owesAck) this.beforeWrite();
    else if (this.#idleTicks === PING_AFTER_SECONDS) outbox.send({ kind: "ping" });
  }

  async #read(wire: Wire): Promise<void> {
    const [parser, start] = [new FrameParser(), this.received];
    // Even the first failure comes after the caller has finished attaching.
    await undefined;
    while (this.#wire === wire) {
      const count = await wire.read(parser.space());
      if (this.#wire !== wire) return;
      if (count === null) throw new Failure("it closed the connection");
      this.silentTicks = 0;
      let isUrgent = false;
      for (const frame of parser.filled(count)) {
        while (!this.#dispatch(frame)) {
          this.#isWaiting = true;
          await this.owner.untilProgress();
          this.#isWaiting = false;
          if (this.#wire !== wire) return;
        }
        if (this.#wire !== wire) return;
        this.received = start + parser.consumed;
        isUrgent ||= frame.kind === "end" || frame.kind === "reset";
      }
      // The end of a transfer frees a data link, once its sender knows.
      const isDue = this.received - this.#reported >= this.ackBytes;
      if (isDue || (isUrgent && this.owner.isDataLink(this))) this.beforeWrite();
      this.owner.onRead(this);
    }
  }

  #dispatch(frame: Frame): boolean {
    if (frame.kind === "ping") return true;
    if (frame.kind === "ack") {
      if (!this.acknowledges) throw new ProtocolError("it sent an unexpected 'ack'");
      this.outbox.acknowledge(frame.received);
      return true;
    }
    if (!this.owner.dispatch(frame, this)) return false;
    this.#owesAck = this.acknowledges;
    this.unusedTicks = 0;
    return true;
  }
}
