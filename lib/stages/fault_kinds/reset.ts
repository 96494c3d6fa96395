import type { Flow, Handler } from "../../base/stage.ts";
import { after } from "../../base/time.ts";
import { duration } from "../../cli/values.ts";
import { holdUntilLifted } from "./held.ts";
import type { FaultKind } from "./kind.ts";
import { DISCARD, resetError, trigger, triggered } from "./trigger.ts";

const REASON = "reset by --fault";

/** Passes nothing while it waits, and loses nothing if it is lifted in that time. */
function resetAfter(wait: number, flow: Flow): Handler {
  if (wait === 0) {
    flow.reset(resetError(REASON));
    return DISCARD;
  }
  flow.onStop(after(wait, () => flow.reset(resetError(REASON))));
  return holdUntilLifted(flow);
}

export const RESET: FaultKind = {
  example: "reset=10KB",
  summary: "Resets the connection after a size or a time",
  settings: ["wait"],
  parse(value, flag, settings) {
    const [when, wait] = [trigger(value || "0B", flag), duration(settings.wait ?? "0", flag)];
    return triggered(when, (flow) => resetAfter(wait, flow));
  },
};
