import { GRACE_MS } from "../../base/time.ts";
import type { Peer } from "../peer.ts";
import type { Roster } from "../roster.ts";
import { StallWatch } from "../stall.ts";
import { doneAfter, type EndingRules, type Timeout } from "../timeouts.ts";
import { HALF_CLOSED_MS, Policy } from "./base.ts";

/** Every peer hears every other. */
export class Hub extends Policy {
  override audienceOf(source: Peer, peers: Roster): Peer[] {
    return peers.where((peer) => peer !== source);
  }

  override isSpare(peer: Peer): boolean {
    return peer.ended && peer.received + peer.sent === 0;
  }

  override stallWatch({ stall }: EndingRules): StallWatch | undefined {
    return stall === undefined ? undefined : new StallWatch(stall);
  }

  protected override idleLimit(peer: Peer): number | undefined {
    return peer.reading !== "open" ? HALF_CLOSED_MS : super.idleLimit(peer);
  }

  /** A peer that half-closed without sending is a reader, and stays. */
  protected whenAlone(peer: Peer): Timeout | undefined {
    return peer.ended && peer.received > 0 ? doneAfter(GRACE_MS) : undefined;
  }
}
