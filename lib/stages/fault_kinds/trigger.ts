import { after } from "../../base/time.ts";
import { duration, type ValueParser } from "../../cli/values.ts";
import type { Effect, FaultContext } from "./kind.ts";
import { anySize } from "./values.ts";

/** When a fault strikes: so long after it came to the connection, or after so much has passed. */
export type Trigger = { readonly milliseconds: number } | { readonly bytes: number };

/** A size is told from a time by its B. */
export const trigger: ValueParser<Trigger> = (text, flag) =>
  /b$/i.test(text) ? { bytes: anySize(0)(text, flag) } : { milliseconds: duration(text, flag) };

/**
 * Passes data until the trigger, and then hands the rest to the effect that `strike` gives.
 * A trigger of no bytes waits for the first data, or for the end.
 */
export function untilTrigger(when: Trigger, context: FaultContext, strike: () => Effect): Effect {
  const limit = "bytes" in when ? when.bytes : Infinity;
  let struck: Effect | undefined;
  let cancel = () => {};
  const fire = () => context.isStopped ? struck : struck ??= strike();
  if ("milliseconds" in when) {
    if (when.milliseconds === 0) fire();
    else context.onStop(cancel = after(when.milliseconds, fire));
  }
  return {
    async write(chunk) {
      if (struck) return await struck.write(chunk);
      const left = Math.max(limit - context.counted, 0);
      const fits = chunk.length <= left && left > 0;
      const share = fits ? chunk.length : context.framing === "stream" ? left : 0;
      const reached = chunk.length >= left;
      context.counted += share;
      if (fits || share > 0) await context.pass(fits ? chunk : chunk.subarray(0, share));
      const effect = reached ? fire() : undefined;
      if (fits) return;
      const rest = share > 0 ? chunk.subarray(share) : chunk;
      await (effect ? effect.write(rest) : context.pass(rest));
    },
    end() {
      cancel();
      return (context.counted >= limit ? fire() : struck)?.end?.();
    },
  };
}

/** For a direction that a fault has ended. */
export const DISCARD: Effect = { write() {} };
