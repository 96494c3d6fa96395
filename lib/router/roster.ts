import type { Peer } from "./peer.ts";

/** The share that is evicted at once, so that the peers are not sorted again for each new one. */
const IDLEST_SHARE = 1 / 16;

/**
 * The open peers, in no particular order. A `Set` whose members come and go quickly keeps the old
 * ones alive until the next full collection, which makes every minor one slow.
 */
export class Roster {
  readonly #peers: Peer[] = [];

  get size(): number {
    return this.#peers.length;
  }

  /** A copy, so that peers may leave while it is gone through. */
  get all(): Peer[] {
    return this.#peers.slice();
  }

  where(test: (peer: Peer) => boolean): Peer[] {
    return this.#peers.filter(test);
  }

  /** The few that have been idle for longest, of those that pass the test. */
  idlest(test: (peer: Peer) => boolean): Peer[] {
    const candidates = this.where(test).sort((a, b) => a.lastActive - b.lastActive);
    return candidates.slice(0, Math.ceil(candidates.length * IDLEST_SHARE));
  }

  add(peer: Peer): void {
    peer.index = this.#peers.push(peer) - 1;
  }

  delete(peer: Peer): void {
    if (this.#peers[peer.index] !== peer) return;
    const last = this.#peers.pop()!;
    if (last !== peer) this.#peers[last.index = peer.index] = last;
  }
}
