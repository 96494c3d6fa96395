import { piecesOf } from "../../base/chunk.ts";
import { sleep } from "../../base/time.ts";
import type { Effect, FaultContext, FaultKind } from "./kind.ts";
import { anySize } from "./values.ts";

/** A stream goes out in pieces of about this much time. */
const PIECE_MS = 10;
/** How far a late timer is made up for. After a longer pause, nothing is owed. */
const CATCH_UP_MS = 100;

/** Passes each piece when a link of this speed would have finished carrying it. */
function limit(bytesPerSecond: number, context: FaultContext): Effect {
  const isStream = context.framing === "stream";
  const pieceSize = Math.ceil(bytesPerSecond * PIECE_MS / 1000);
  let freeAt = -Infinity;
  return {
    async write(chunk) {
      const { signal } = context;
      if (performance.now() - freeAt > CATCH_UP_MS) freeAt = performance.now();
      let passed = 0;
      for (const piece of isStream ? piecesOf(chunk, pieceSize) : [chunk]) {
        freeAt += piece.length / bytesPerSecond * 1000;
        if (freeAt - performance.now() >= 1) await sleep(freeAt - performance.now(), signal);
        if (context.isClosed) return;
        if (signal.aborted) return await context.pass(passed ? chunk.subarray(passed) : chunk);
        passed += piece.length;
        await context.pass(piece);
      }
    },
  };
}

export const RATE: FaultKind = {
  example: "rate=1MB/s",
  summary: "Limits the speed",
  parse(value, flag) {
    const bytesPerSecond = anySize(1)(value.replace(/\/s$/i, ""), flag);
    return { start: (context) => limit(bytesPerSecond, context) };
  },
};
