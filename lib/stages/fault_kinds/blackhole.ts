import { recycle } from "../../base/chunk.ts";
import { after } from "../../base/time.ts";
import { duration } from "../../cli/values.ts";
import type { FaultKind } from "./kind.ts";

export const BLACKHOLE: FaultKind = {
  example: "blackhole=5s",
  summary: "Discards all data, and closes after a time if one is given",
  parse(value, flag) {
    const time = value === "" ? Infinity : duration(value, flag);
    return {
      start(flow) {
        flow.onStop(after(time, () => flow.close()));
        return {
          write: recycle,
          // A stream must not go on after a gap.
          removed: () => flow.framing === "datagram" || flow.close(),
        };
      },
    };
  },
};
