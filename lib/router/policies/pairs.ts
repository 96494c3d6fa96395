import { GRACE_MS } from "../../base/time.ts";
import { TERMINAL } from "../../local/halves.ts";
import type { Peer } from "../peer.ts";
import {
  doneAfter,
  type EndingRules,
  INPUT_CUT_OFF,
  type InputState,
  type Timeout,
} from "../timeouts.ts";
import { Policy } from "./base.ts";

/** Short, because it may be a server that gave up on a spare channel, which must be made anew. */
const ENDED_UNPAIRED_MS = 30_000;

/** A peer hears only its partner. The pairs come ready made, through `Router.link`. */
export class Pairs extends Policy {
  override holds(peer: Peer): boolean {
    return !peer.partner && !peer.isLeaving;
  }

  /** A peer that has ended sends nothing more, so the kernel can deliver the rest after the close. */
  override confirmsDelivery(peer: Peer): boolean {
    return !peer.ended;
  }

  override timeoutsFor(peer: Peer, input: InputState, rules: EndingRules): Timeout[] {
    const timeouts = super.timeoutsFor(peer, input, rules);
    const { partner, endpoint: { id, gone, protocol } } = peer;
    if (!partner?.hasHungUp || peer.ended || this.outlivesPartner()) return timeouts;
    // A socket or a command has been sent the end, and leaves by itself. Stdin or a device never would.
    if (id !== 0 || gone) return timeouts;
    const isCutOff = protocol !== TERMINAL && partner.sent > 0 && partner.received === 0;
    return [...timeouts, isCutOff ? INPUT_CUT_OFF : doneAfter(GRACE_MS)];
  }

  protected override idleLimit(peer: Peer): number | undefined {
    return !peer.partner && peer.reading !== "open" ? ENDED_UNPAIRED_MS : super.idleLimit(peer);
  }

  /** A peer counts as ended only once none of its data is held, so closing it loses nothing. */
  protected whenAlone(peer: Peer): Timeout | undefined {
    return peer.ended ? doneAfter(0) : undefined;
  }
}
