import { originOf, withOrigin } from "../../base/chunk.ts";
import { between } from "../../base/random.ts";
import type { Flow, Handler } from "../../base/stage.ts";
import { shareTurn, sleep } from "../../base/time.ts";
import { duration } from "../../cli/values.ts";
import type { FaultKind, FaultState } from "./kind.ts";
import { anySize, type Range, rangeOf } from "./values.ts";

/** Pieces with no pause between them are read joined. A pause for every piece would be too slow. */
const PAUSED_PIECES = 100;
const BURST_GAP_MS = 50;

/** With no `pause`, the first pieces of a burst are 1 ms apart. */
function cut(
  { min, max }: Range,
  pause: number | undefined,
  flow: Flow,
  state: FaultState,
): Handler {
  let [inBurst, lastPiece, owed] = [0, 0, 0];
  return {
    async write(chunk) {
      state.strike();
      const { signal } = flow;
      if (performance.now() - lastPiece > BURST_GAP_MS + (pause ?? 0)) inBurst = 0;
      let at = 0;
      do {
        if (inBurst++ > 0) owed += pause ?? Number(inBurst <= PAUSED_PIECES);
        // A timer counts whole milliseconds, so shorter pauses are added up.
        if (owed >= 1) await sleep(Math.floor(owed), signal);
        else await shareTurn();
        owed %= 1;
        const size = signal.aborted ? chunk.length : between(state.random, min, max);
        await flow.pass(withOrigin(chunk.subarray(at, at += size), originOf(chunk)));
      } while (at < chunk.length);
      lastPiece = performance.now();
    },
  };
}

export const SLICE: FaultKind = {
  example: "slice=10",
  summary: "Cuts data into pieces of this many bytes",
  settings: ["pause"],
  parse(value, flag, settings) {
    const sizes = rangeOf(anySize(1), "write a size, or a range such as 5..15")(value, flag);
    const pause = settings.pause === undefined ? undefined : duration(settings.pause, flag);
    return { start: (flow, state) => cut(sizes, pause, flow, state) };
  },
};
