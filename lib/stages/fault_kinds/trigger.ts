import { Failure } from "../../base/errors.ts";
import type { Flow, Handler } from "../../base/stage.ts";
import { after } from "../../base/time.ts";
import { duration, type ValueParser } from "../../cli/values.ts";
import type { Behaviour, FaultState } from "./kind.ts";
import { anySize } from "./values.ts";

/** When a fault strikes: so long after it came to the connection, or after so much has passed. */
export type Trigger = { readonly milliseconds: number } | { readonly bytes: number };

/** A size is told from a time by its B. */
export const trigger: ValueParser<Trigger> = (text, flag) =>
  /b$/i.test(text) ? { bytes: anySize(0)(text, flag) } : { milliseconds: duration(text, flag) };

/**
 * Passes data until the trigger, and then hands the rest to the handler that `strike` gives.
 * A trigger of no bytes waits for the first data, or for the end.
 */
function untilTrigger(
  when: Trigger,
  flow: Flow,
  state: FaultState,
  strike: () => Handler,
): Handler {
  const limit = "bytes" in when ? when.bytes : Infinity;
  let struck: Handler | undefined;
  let cancel = () => {};
  function fire(): Handler | undefined {
    if (flow.isStopped || struck) return struck;
    state.strike();
    return struck = strike();
  }
  if ("milliseconds" in when) {
    if (when.milliseconds === 0) fire();
    else flow.onStop(cancel = after(when.milliseconds, fire));
  }
  return {
    async write(chunk) {
      if (struck) return await struck.write!(chunk);
      const left = Math.max(limit - state.counted, 0);
      const fits = chunk.length <= left && left > 0;
      const share = fits ? chunk.length : flow.framing === "stream" ? left : 0;
      const reached = chunk.length >= left;
      state.counted += share;
      if (fits || share > 0) await flow.pass(fits ? chunk : chunk.subarray(0, share));
      const handler = reached ? fire() : undefined;
      if (fits) return;
      const rest = share > 0 ? chunk.subarray(share) : chunk;
      await (handler ? handler.write!(rest) : flow.pass(rest));
    },
    end() {
      cancel();
      return (state.counted >= limit ? fire() : struck)?.end?.();
    },
  };
}

/** A fault that waits for its trigger. A timed one cannot be kept to one request or reply. */
export const triggered = (when: Trigger, strike: Required<Behaviour>["start"]): Behaviour => ({
  lasts: "milliseconds" in when,
  start: (flow, state) => untilTrigger(when, flow, state, () => strike(flow, state)),
});

export const resetError = (reason: string) => new Failure(reason, "ECONNRESET");

/** For a direction that a fault has ended. */
export const DISCARD: Handler = { write() {} };
