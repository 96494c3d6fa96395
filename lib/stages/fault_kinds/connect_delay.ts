import type { FaultKind } from "./kind.ts";
import { pick, timeRange, waitUntil } from "./values.ts";

export const CONNECT_DELAY: FaultKind = {
  example: "connect-delay=2s",
  summary: "Makes each new client wait before it is served",
  parse(value, flag) {
    const time = timeRange(value, flag);
    return {
      admit({ random, strike }, lifted) {
        strike();
        return waitUntil(performance.now() + pick(time, random), lifted);
      },
    };
  },
};
