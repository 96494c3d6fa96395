import { after } from "../../base/time.ts";
import { holdUntilLifted } from "./held.ts";
import type { Effect, FaultContext, FaultKind } from "./kind.ts";
import { trigger, untilTrigger } from "./trigger.ts";

const MAX_HANG_MS = 300_000;
/** Well under the 100 or so connections that a database takes by default. */
export const MAX_ORPHANS = 16;

/**
 * Hung connections whose client has ended, oldest first. One that has only half-closed cannot be
 * told from one that has gone, so the newest are kept silent. The key stands for the connection.
 */
const orphans = new Map<unknown, FaultContext>();

async function adoptWhenOrphaned(context: FaultContext): Promise<void> {
  const key = context.untilClientEnds();
  await key;
  if (context.isStopped || orphans.has(key)) return;
  orphans.set(key, context);
  context.onStop(() => orphans.delete(key));
  if (orphans.size <= MAX_ORPHANS) return;
  const [[oldestKey, oldest]] = orphans;
  orphans.delete(oldestKey);
  oldest.reset(
    `reset by --fault: the oldest of over ${MAX_ORPHANS} hung after their clients ended`,
  );
}

function hang(context: FaultContext): Effect {
  const giveUp = () => context.reset("reset after hanging for 5 minutes by --fault");
  context.onStop(after(MAX_HANG_MS, giveUp));
  adoptWhenOrphaned(context);
  return holdUntilLifted(context);
}

export const HANG: FaultKind = {
  example: "hang=0B",
  summary: "Goes silent after a size or a time",
  parse(value, flag) {
    const when = trigger(value, flag);
    return { start: (context) => untilTrigger(when, context, () => hang(context)) };
  },
};
