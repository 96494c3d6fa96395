import type { Flow, Handler } from "../../base/stage.ts";
import { after } from "../../base/time.ts";
import { holdUntilLifted } from "./held.ts";
import type { FaultKind, FaultState } from "./kind.ts";
import { resetError, trigger, triggered } from "./trigger.ts";

const MAX_HANG_MS = 300_000;
/** Well under the 100 or so connections that a database takes by default. */
export const MAX_ORPHANS = 16;

/**
 * Hung connections whose client has ended, oldest first. One that has only half-closed cannot be
 * told from one that has gone, so the newest are kept silent. The key is the same for both
 * directions of a connection.
 */
const orphans = new Map<unknown, Flow>();

async function adoptWhenOrphaned(flow: Flow, state: FaultState): Promise<void> {
  const key = state.clientEnded;
  await key;
  if (flow.isStopped || orphans.has(key)) return;
  orphans.set(key, flow);
  flow.onStop(() => orphans.delete(key));
  if (orphans.size <= MAX_ORPHANS) return;
  const [[oldestKey, oldest]] = orphans;
  orphans.delete(oldestKey);
  oldest.reset(
    resetError(
      `reset by --fault: the oldest of over ${MAX_ORPHANS} hung after their clients ended`,
    ),
  );
}

function hang(flow: Flow, state: FaultState): Handler {
  const giveUp = () => flow.reset(resetError("reset after hanging for 5 minutes by --fault"));
  flow.onStop(after(MAX_HANG_MS, giveUp));
  adoptWhenOrphaned(flow, state);
  return holdUntilLifted(flow);
}

export const HANG: FaultKind = {
  example: "hang=0B",
  summary: "Goes silent after a size or a time",
  parse: (value, flag) => triggered(trigger(value || "0B", flag), hang),
};
