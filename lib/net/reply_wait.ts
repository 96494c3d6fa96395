import { FIRST_REPLY_MS, GRACE_MS, runningTime, sleep } from "../base/time.ts";
import type { Wire } from "../base/wire.ts";

const LOOK_MS = 100;

/** Tells when a reply is probably complete, for an ending that would cut it off. */
export class ReplyWait {
  #unanswered = true;
  /** Since when a reader has been waiting in vain. */
  #silentSince?: number;

  constructor(readonly connection: Pick<Wire, "backlog">) {}

  noteSent(): void {
    this.#unanswered = true;
  }

  noteWaiting(): void {
    this.#silentSince = runningTime();
  }

  noteReceived(): void {
    this.#unanswered = false;
    this.#silentSince = undefined;
  }

  /**
   * Resolves after `limit` ms of silence, or on abort. The default is longer while what was sent last
   * has had no answer. Time does not count while nobody reads, or our data is on its way.
   */
  async untilSilent(signal: AbortSignal, limit?: number): Promise<void> {
    let start = runningTime();
    while (!signal.aborted) {
      const now = runningTime();
      if ((this.connection.backlog?.() ?? 0) > 0) start = now;
      const silence = now - Math.max(start, this.#silentSince ?? now);
      const left = (limit ?? (this.#unanswered ? FIRST_REPLY_MS : GRACE_MS)) - silence;
      if (left <= 0) return;
      await sleep(Math.min(left, LOOK_MS), signal);
    }
  }
}
