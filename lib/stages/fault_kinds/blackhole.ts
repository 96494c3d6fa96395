import { recycle } from "../../base/chunk.ts";
import { after } from "../../base/time.ts";
import { duration } from "../../cli/values.ts";
import type { Behaviour, FaultKind } from "./kind.ts";

/** With `restarts`, each chunk starts the time again. */
export const blackhole = (time: number, restarts = false): Behaviour => ({
  lasts: true,
  start(flow, state) {
    const close = () => {
      state.strike();
      flow.close();
    };
    let cancel = after(time, close);
    flow.onStop(() => cancel());
    return {
      write(chunk) {
        state.strike();
        recycle(chunk);
        if (!restarts || flow.isStopped) return;
        cancel();
        cancel = after(time, close);
      },
      // A stream must not go on after a gap.
      removed: () => flow.framing === "datagram" || flow.close(),
    };
  },
});

export const BLACKHOLE: FaultKind = {
  example: "blackhole=5s",
  summary: "Discards all data, and closes after a time if one is given",
  parse: (value, flag) => blackhole(value === "" ? Infinity : duration(value, flag)),
};
