import { sleep } from "../base/time.ts";
import type { Stage } from "./stage.ts";
import { type Trigger, untilTrigger } from "./trigger.ts";

/** A hung direction is not read, so a peer that leaves goes unnoticed. This frees its sockets. */
const MAX_HANG_MS = 300_000;

/** From the trigger on, passes nothing, not even the end, and keeps the connection open. */
export const hang = (trigger: Trigger): Stage => (context) =>
  untilTrigger(trigger, context, async (controller) => {
    await sleep(MAX_HANG_MS, context.signal);
    if (!context.signal.aborted) context.reset("reset after hanging for 5 minutes by --fault");
    controller.terminate();
  });
