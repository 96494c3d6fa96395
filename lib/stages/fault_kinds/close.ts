import type { FaultKind } from "./kind.ts";
import { DISCARD, trigger, triggered } from "./trigger.ts";

export const CLOSE: FaultKind = {
  example: "close=10KB",
  summary: "Closes the connection cleanly after a size or a time",
  parse: (value, flag) =>
    triggered(trigger(value || "0B", flag), (flow) => {
      flow.close();
      return DISCARD;
    }),
};
