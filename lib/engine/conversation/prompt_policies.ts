// Policies under which a client that has ended is gone, as it is to ncat.
import type { Peer } from "../../router/peer.ts";
import { Direct } from "../../router/policies/direct.ts";
import { Hub } from "../../router/policies/hub.ts";
import {
  doneAfter,
  type EndingRules,
  type InputState,
  type Timeout,
} from "../../router/timeouts.ts";

/** Time for input that is already there to go out. */
const LAST_INPUT_MS = 50;

export class PromptDirect extends Direct {
  protected override whenAlone(
    peer: Peer,
    input: InputState,
    rules: EndingRules,
  ): Timeout | undefined {
    // Only a listener's one client is left to finish a download, since it keeps nobody out.
    const isDownloading = !rules.inputCarriesOver && peer.sent > 0 && peer.received === 0;
    const hasLeft = peer.ended && peer.attachment.kind === "inbound" && !isDownloading;
    return hasLeft && input === "open"
      ? doneAfter(LAST_INPUT_MS)
      : super.whenAlone(peer, input, rules);
  }
}

export class PromptHub extends Hub {
  protected override whenAlone(peer: Peer): Timeout | undefined {
    return peer.ended ? doneAfter(0) : undefined;
  }
}
