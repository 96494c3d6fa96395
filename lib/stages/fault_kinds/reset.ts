import { after } from "../../base/time.ts";
import { duration } from "../../cli/values.ts";
import { holdUntilLifted } from "./held.ts";
import type { Effect, FaultContext, FaultKind } from "./kind.ts";
import { DISCARD, trigger, untilTrigger } from "./trigger.ts";

const REASON = "reset by --fault";

/** Passes nothing while it waits, and loses nothing if it is lifted in that time. */
function resetAfter(wait: number, context: FaultContext): Effect {
  if (wait === 0) {
    context.reset(REASON);
    return DISCARD;
  }
  context.onStop(after(wait, () => context.reset(REASON)));
  return holdUntilLifted(context);
}

export const RESET: FaultKind = {
  example: "reset=10KB",
  summary: "Resets the connection after a size or a time",
  settings: ["wait"],
  parse(value, flag, settings) {
    const [when, wait] = [trigger(value, flag), duration(settings.wait ?? "0", flag)];
    return { start: (context) => untilTrigger(when, context, () => resetAfter(wait, context)) };
  },
};
