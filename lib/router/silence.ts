import { Failure } from "../base/errors.ts";
import { formatDuration } from "../base/text.ts";
import { roughlyAfter } from "../base/time.ts";
import type { Ending, Peer } from "./peer.ts";
import type { Timeout } from "./timeouts.ts";

/** What the watch asks of the router. */
export interface Watched {
  timeoutsFor(peer: Peer): Timeout[];
  /** Whether the peer's data is being held until it has a partner. */
  holds(peer: Peer): boolean;
  finish(peer: Peer, ending: Ending): void;
  close(peer: Peer, ending: Ending): void;
}

/** Applies the limits on silence to each network peer. */
export class SilenceWatch {
  constructor(readonly router: Watched) {}

  /** Closes the peer if it has been silent for too long, or else sets when to look again. */
  review(peer: Peer): void {
    peer.cancelReview?.();
    if (peer.isClosed || peer.isLocal) return;
    let nextLook = Infinity;
    for (const timeout of this.router.timeoutsFor(peer)) {
      const { limit, strict } = timeout;
      if (peer.isLeaving && !strict) continue;
      const left = limit - (limit === 0 || (!strict && peer.writes > 0) ? 0 : peer.silence());
      if (left <= 0) this.#giveUpOn(peer, timeout);
      // Even an orderly close can get stuck, so a limit that has run out is looked at again.
      nextLook = Math.min(nextLook, left > 0 ? left : Infinity, Math.max(limit / 8, 50));
    }
    if (peer.isClosed || nextLook === Infinity) return;
    peer.cancelReview = roughlyAfter(nextLook, () => this.review(peer));
  }

  #giveUpOn(peer: Peer, { limit, ending, strict, complaint }: Timeout): void {
    if (peer.isClosed) return;
    if (strict && (peer.isBehind || peer.isLeaving)) {
      complaint = `timed out: it took none of what is left to send for ${formatDuration(limit)}`;
    } else if (strict && this.router.holds(peer) && !peer.ended && peer.received > 0) {
      complaint = `timed out: no partner came for what it sent in ${formatDuration(limit)}`;
    }
    if (!complaint) return this.router.finish(peer, ending);
    peer.failure ??= new Failure(complaint);
    this.router.close(peer, ending);
  }
}
