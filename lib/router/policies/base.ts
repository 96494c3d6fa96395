import type { ChunkOrBatch } from "../../base/batch.ts";
import type { Peer } from "../peer.ts";
import type { Roster } from "../roster.ts";
import type { StallWatch } from "../stall.ts";
import {
  doneAfter,
  type EndingRules,
  idleTimeouts,
  type InputState,
  replyWait,
  type Timeout,
} from "../timeouts.ts";

export const HALF_CLOSED_MS = 300_000;

/**
 * Says who hears whom, and how long each may wait. The router asks, and alone acts on the answers.
 * The defaults here are for peers that do not hear each other. Any peer may have a local partner.
 */
export abstract class Policy {
  /** Whether the end of the local input is passed on to the peers. */
  readonly endsWithInput: boolean = false;
  /** How much to read from a held peer, so as to notice that it has gone. */
  readonly readAhead?: QueuingStrategy<ChunkOrBatch>;

  /** Who hears a network peer, beside its partner and the outputs. The caller owns the array. */
  audienceOf(_source: Peer, _peers: Roster): Peer[] {
    return [];
  }

  /** Whether a peer's data is being held until it has a partner. */
  holds(_peer: Peer): boolean {
    return false;
  }

  /** Whether a peer has sent nothing and only waits for a partner or a message, perhaps for ever. */
  isSpare(peer: Peer): boolean {
    return peer.received === 0 && this.holds(peer);
  }

  /** Finds a partner for a peer, or keeps the peer in mind until `withdraw`. */
  match(_peer: Peer): Peer | undefined {
    return undefined;
  }

  withdraw(_peer: Peer): void {}

  /** Whether a peer stays open and seeks another partner when its own ends or closes. */
  outlivesPartner(): boolean {
    return false;
  }

  /** Resolves to true if a chunk was sent to a partner that proves to have gone. */
  isLostOn?(partner: Peer): Promise<boolean>;

  /** Whether a peer's close waits to learn that what it was sent arrived. */
  confirmsDelivery(_peer: Peer): boolean {
    return true;
  }

  stallWatch(_rules: EndingRules): StallWatch | undefined {
    return undefined;
  }

  /** The limits that apply to a network peer as things stand. The first to run out counts. */
  timeoutsFor(peer: Peer, input: InputState, rules: EndingRules): Timeout[] {
    const timeouts = idleTimeouts(peer, rules, this.idleLimit(peer));
    const special = peer.partner
      ? this.whenPaired(peer, peer.partner, rules)
      : this.whenAlone(peer, input, rules);
    if (special) timeouts.push(special);
    return timeouts;
  }

  protected idleLimit({ partner, reading }: Peer): number | undefined {
    return partner && (reading !== "open" || partner.ended) ? HALF_CLOSED_MS : undefined;
  }

  protected whenPaired(peer: Peer, partner: Peer, rules: EndingRules): Timeout | undefined {
    if (peer.isDatagram && partner.isLocal && partner.ended) return doneAfter(0);
    return peer.ended ? this.whenEnded(peer, partner, rules) : undefined;
  }

  protected whenEnded(peer: Peer, partner: Peer, rules: EndingRules): Timeout | undefined {
    // Datagrams carry no half-close. A client may be waiting for an answer; a target has finished.
    if (!partner.isDatagram) return undefined;
    if (peer.attachment.kind === "outbound") return doneAfter(0);
    return rules.silence === undefined ? replyWait(peer) : undefined;
  }

  protected abstract whenAlone(
    peer: Peer,
    input: InputState,
    rules: EndingRules,
  ): Timeout | undefined;
}
