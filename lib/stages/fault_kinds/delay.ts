import { HeldChunks } from "./held.ts";
import type { Behaviour, FaultKind } from "./kind.ts";
import { pick, type Range, timeRange, waitUntil } from "./values.ts";

/** The most that one delay holds for one direction. Past this, the sender waits. */
const MAX_HELD = 16 << 20;
/** Enough for gigabits. In a short delay, more would only be a queue for a slow reader. */
const HELD_PER_MS = 2 << 20;

/** Holds each chunk from its arrival, and a stream's end too. Datagrams may overtake each other. */
const delay = (time: Range): Behaviour => ({
  start(flow, state) {
    const inOrder = flow.framing !== "datagram" || time.min === time.max;
    const due = () => performance.now() + pick(time, state.random);
    const most = Math.min(Math.max(time.max, 1) * HELD_PER_MS, MAX_HELD);
    let held: HeldChunks | undefined;
    return {
      write(chunk) {
        state.strike();
        return (held ??= new HeldChunks(flow, most, inOrder)).add(chunk, due());
      },
      async end() {
        const endDue = inOrder && !state.isMessage ? due() : 0;
        if (endDue > 0 && !flow.isStopped) state.strike();
        await held?.untilEmpty();
        await waitUntil(endDue, flow.signal);
      },
    };
  },
});

export const DELAY: FaultKind = {
  example: "delay=50ms..150ms",
  summary: "Holds data for a time",
  parse: (value, flag) => delay(timeRange(value, flag)),
};
