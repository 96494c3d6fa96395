import type { Stage } from "./stage.ts";
import { type Trigger, untilTrigger } from "./trigger.ts";

/** Resets the connection at the trigger, once all that came before it has been delivered. */
export const reset = (trigger: Trigger): Stage => (context) =>
  untilTrigger(trigger, context, (controller) => {
    context.reset("reset by --fault");
    controller.terminate();
  });
