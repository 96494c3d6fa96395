import { GRACE_MS } from "../../base/time.ts";
import type { Peer } from "../peer.ts";
import {
  doneAfter,
  type EndingRules,
  INPUT_CUT_OFF,
  type InputState,
  replyWait,
  type Timeout,
} from "../timeouts.ts";
import { Policy } from "./base.ts";

/** Each peer talks with the local side, and hears no other peer. */
export class Direct extends Policy {
  override readonly endsWithInput = true;

  protected whenAlone(
    peer: Peer,
    input: InputState,
    { silence, quit, keepsListening, inputCarriesOver }: EndingRules,
  ): Timeout | undefined {
    if (!peer.ended) {
      // With no input to count from, `-q` counts silence, so that it cannot cut a transfer short.
      if (input === "unused" && quit !== undefined && quit !== Infinity) {
        return { limit: quit, ending: "limit" };
      }
      const decided = keepsListening || silence !== undefined || quit !== undefined;
      const isDatagramClient = peer.isDatagram && peer.attachment.kind === "outbound";
      return input === "ended" && isDatagramClient && !decided ? doneAfter(GRACE_MS) : undefined;
    }
    if (input === "answering") return replyWait(peer);
    if (input === "concluding") return undefined;
    if (input !== "open" && input !== "awaited") return doneAfter(0);
    if (quit === Infinity) return undefined;
    if (peer.received > 0 || input === "awaited") return doneAfter(GRACE_MS);
    if (peer.hasHungUp && inputCarriesOver) return doneAfter(GRACE_MS);
    if (peer.sent > 0 || peer.writes > 0) return peer.hasHungUp ? INPUT_CUT_OFF : undefined;
    return {
      ...doneAfter(GRACE_MS),
      complaint: "closed by the peer before anything was exchanged",
    };
  }
}
