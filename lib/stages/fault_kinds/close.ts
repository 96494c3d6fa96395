import type { FaultKind } from "./kind.ts";
import { DISCARD, trigger, untilTrigger } from "./trigger.ts";

export const CLOSE: FaultKind = {
  example: "close=10KB",
  summary: "Closes the connection cleanly after a size or a time",
  parse(value, flag) {
    const when = trigger(value, flag);
    return {
      start: (flow, state) =>
        untilTrigger(when, flow, state, () => {
          flow.close();
          return DISCARD;
        }),
    };
  },
};
