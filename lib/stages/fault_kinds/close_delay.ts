import type { FaultKind } from "./kind.ts";
import { pick, timeRange, waitUntil } from "./values.ts";

export const CLOSE_DELAY: FaultKind = {
  example: "close-delay=2s",
  summary: "Holds back the end of the stream",
  parse(value, flag) {
    const time = timeRange(value, flag);
    return {
      lasts: true,
      start: (flow, state) => ({
        end() {
          if (!flow.isStopped) state.strike();
          return waitUntil(performance.now() + pick(time, state.random), flow.signal);
        },
      }),
    };
  },
};
