import { piecesOf } from "../../base/chunk.ts";
import type { Flow, Handler } from "../../base/stage.ts";
import { sleep } from "../../base/time.ts";
import type { FaultKind, FaultState } from "./kind.ts";
import { anySize } from "./values.ts";

/** A stream goes out in pieces of about this much time. */
const PIECE_MS = 10;
/** Time lost to a late timer is made up, unless the pause was longer than this. */
const CATCH_UP_MS = 100;

/** Passes each piece when a link of this speed would have finished carrying it. */
function limit(bytesPerSecond: number, flow: Flow, state: FaultState): Handler {
  const isStream = flow.framing === "stream";
  const pieceSize = Math.ceil(bytesPerSecond * PIECE_MS / 1000);
  let freeAt = -Infinity;
  return {
    async write(chunk) {
      state.strike();
      const { signal } = flow;
      if (performance.now() - freeAt > CATCH_UP_MS) freeAt = performance.now();
      let passed = 0;
      for (const piece of isStream ? piecesOf(chunk, pieceSize) : [chunk]) {
        freeAt += piece.length / bytesPerSecond * 1000;
        if (freeAt - performance.now() >= 1) await sleep(freeAt - performance.now(), signal);
        if (flow.isClosed) return;
        if (signal.aborted) return await flow.pass(passed ? chunk.subarray(passed) : chunk);
        passed += piece.length;
        await flow.pass(piece);
      }
    },
  };
}

export const RATE: FaultKind = {
  example: "rate=1MB/s",
  summary: "Limits the speed",
  parse(value, flag) {
    const bytesPerSecond = anySize(1)(value.replace(/\/s$/i, ""), flag);
    return { start: (flow, state) => limit(bytesPerSecond, flow, state) };
  },
};
