import { runningTime } from "../base/time.ts";
import type { Peer } from "./peer.ts";

/** Finds the readers of a hub that have kept others waiting for too long. */
export class StallWatch {
  #othersWaitingSince?: number;

  constructor(readonly limit: number) {}

  get period(): number {
    return Math.min(Math.max(this.limit / 8, 10), 250);
  }

  /** Call it every `period`. `input` is a sender that is not among the peers. */
  stalled(all: readonly Peer[], input: Peer | undefined): Peer[] {
    const blocked = all.filter((peer) => peer.blockedFor() >= this.period);
    const senders = [...all, input].filter((peer) => peer?.delivering);
    const ready = all.filter((peer) => peer.writes === 0 && peer.takesData);
    // A lone reader keeps only its sender waiting, which is ordinary backpressure.
    if (blocked.length === 0 || !senders.some((sender) => ready.some((peer) => peer !== sender))) {
      this.#othersWaitingSince = undefined;
      return [];
    }
    this.#othersWaitingSince ??= runningTime() - this.period;
    if (runningTime() - this.#othersWaitingSince < this.limit) return [];
    return blocked.filter((peer) => peer.blockedFor() >= this.limit);
  }
}
