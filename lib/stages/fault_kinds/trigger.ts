import { onAbort } from "../base/time.ts";
import type { StageContext } from "./stage.ts";

/** When a fault strikes: so long after the connection opened, or after so much has passed. */
export type Trigger = { readonly milliseconds: number } | { readonly bytes: number };

type Controller = TransformStreamDefaultController<Uint8Array>;

/** Passes data until the trigger, then calls `strike`, and passes nothing before that resolves. */
export function untilTrigger(
  trigger: Trigger,
  { framing, signal }: StageContext,
  strike: (controller: Controller) => Promise<void> | void,
): TransformStream<Uint8Array, Uint8Array> {
  let left = "bytes" in trigger ? trigger.bytes : Infinity;
  let struck: Promise<void> | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const fire = (controller: Controller) => struck ??= Promise.resolve(strike(controller));
  onAbort(signal, () => clearTimeout(timer));
  return new TransformStream({
    start(controller) {
      if ("bytes" in trigger) return;
      timer = setTimeout(() => fire(controller), trigger.milliseconds);
    },
    transform(chunk, controller) {
      if (struck) return struck;
      if (chunk.length <= left) controller.enqueue(chunk);
      else if (framing === "stream" && left > 0) controller.enqueue(chunk.subarray(0, left));
      if ((left -= chunk.length) <= 0) return fire(controller);
    },
    flush() {
      clearTimeout(timer);
      return struck;
    },
  });
}
