import { GRACE_MS } from "../../base/time.ts";
import type { Peer } from "../../router/peer.ts";
import { Pairs } from "../../router/policies/pairs.ts";
import {
  doneAfter,
  type EndingRules,
  type InputState,
  type Timeout,
} from "../../router/timeouts.ts";
import type { Side } from "./side.ts";

/** Pairs whose sides may be local, and may have no way to end. */
export class Joined extends Pairs {
  constructor(readonly client: Side, readonly target: Side, readonly linger?: number) {
    super();
  }

  #sideOf({ attachment }: Peer): Side {
    return attachment.kind === "inbound" ? this.client : this.target;
  }

  /** The exit status of a single run says whether all arrived, and a side that is not read may not have ended. */
  override confirmsDelivery(peer: Peer): boolean {
    return !this.client.keeps || !this.#sideOf(peer).isRead || super.confirmsDelivery(peer);
  }

  /** In a single run nobody is waiting for an idle peer to make way. */
  override timeoutsFor(peer: Peer, input: InputState, rules: EndingRules): Timeout[] {
    const timeouts = super.timeoutsFor(peer, input, rules);
    return this.client.keeps ? timeouts : timeouts.filter(({ ending }) => ending !== "expired");
  }

  protected override whenPaired(peer: Peer, partner: Peer): Timeout | undefined {
    const isEndless = this.#sideOf(peer).isEndless || peer.endpoint.framing === "datagram";
    const linger = this.linger ?? (isEndless ? GRACE_MS : undefined);
    return partner.ended && !peer.ended && linger !== undefined ? doneAfter(linger) : undefined;
  }
}
