import { delivered } from "../../base/endpoint.ts";
import { footprintOf } from "../../base/batch.ts";
import type { Peer } from "../peer.ts";
import { doneAfter, replyWait, type Timeout } from "../timeouts.ts";
import { Pairs } from "./pairs.ts";

const REPLACEMENT_MS = 250;

/** Pairs peers of different groups. Those who wait are all of one group, or they would be paired. */
export class Channels extends Pairs {
  override readonly readAhead = { highWaterMark: 64 << 10, size: footprintOf };
  readonly #waiting = new Set<Peer>();

  constructor(readonly groupOf: (peer: Peer) => unknown) {
    super();
  }

  protected hasMatchFor(peer: Peer): boolean {
    const first = this.#waiting.values().next().value;
    return first !== undefined && this.groupOf(first) !== this.groupOf(peer);
  }

  override match(peer: Peer): Peer | undefined {
    if (!this.hasMatchFor(peer)) return void this.#waiting.add(peer);
    // Open peers go first. One that has ended with data still held is likely a dead spare channel.
    const partner = this.#waiting.values().find(({ reading }) => reading === "open") ??
      this.#waiting.values().next().value!;
    this.#waiting.delete(partner);
    return partner;
  }

  override withdraw(peer: Peer): void {
    this.#waiting.delete(peer);
  }
}

/** Channels in which a peer outlives its partner, and is given another. */
export class LingeringChannels extends Channels {
  override outlivesPartner(): boolean {
    return true;
  }

  /** A half-closed peer and a closed one look alike until one is written to. */
  override async isLostOn(partner: Peer): Promise<boolean> {
    return !partner.takesData || (partner.ended && !await delivered(partner.endpoint));
  }

  protected override whenEnded(peer: Peer, partner: Peer): Timeout {
    return this.hasMatchFor(partner) ? doneAfter(REPLACEMENT_MS) : replyWait(peer);
  }
}
