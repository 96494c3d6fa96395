// Waits for sockets on the main thread, which saves a turn of the runtime's loop for each event.
import { runtimePatience } from "../../base/time.ts";
import { type Poll, waitOnMainThread } from "../../os/poller.ts";

/** About what it costs the two ends together for one of them to sleep and be woken. */
const SPIN_MS = 0.05;
const MAX_WAITS_BETWEEN_SPINS = 1024;
let isTaken = false;
let expectsReply = false;
let waitsUntilSpin = 0;
let waitsBetweenSpins = 0;

export function takeMainThread(): void {
  isTaken = true;
  waitOnMainThread({
    patience: runtimePatience,
    wait(poll, now, patience) {
      const count = (expectsReply && patience > 0 && spin(poll, now)) || poll(patience);
      expectsReply = false;
      return count;
    },
  });
}

export function hasMainThread(): boolean {
  return isTaken;
}

/** Says that a short message went out, whose answer may be here sooner than a sleep could end. */
export function expectReply(): void {
  expectsReply = true;
}

/**
 * Polls without sleeping for a moment. That is in vain for a peer that is far away, or that needs this
 * core to answer, so each miss doubles the number of waits before the next try.
 */
function spin(poll: Poll, since: number): number {
  if (waitsUntilSpin > 0) {
    waitsUntilSpin--;
    return 0;
  }
  let count = poll(0);
  // Events that were there already do not show whether spinning pays.
  if (count !== 0) return count;
  let isInTime = true;
  while (count === 0 && isInTime) {
    count = poll(0);
    isInTime = performance.now() - since < SPIN_MS;
  }
  waitsUntilSpin = waitsBetweenSpins = isInTime
    ? waitsBetweenSpins >> 2
    : Math.min(waitsBetweenSpins * 2 + 1, MAX_WAITS_BETWEEN_SPINS);
  return count;
}
