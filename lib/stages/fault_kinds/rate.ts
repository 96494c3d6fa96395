import { piecesOf } from "../base/chunk.ts";
import { sleep } from "../base/time.ts";
import type { Stage } from "./stage.ts";

/** A stream goes out in pieces of about this much time. */
const PIECE_MS = 10;
/** How far a late timer is made up for. After a longer pause, nothing is owed. */
const CATCH_UP_MS = 100;

/** Passes each piece when a link of this speed would have finished carrying it. */
export const rate = (bytesPerSecond: number): Stage => ({ framing, signal }) => {
  const pieceSize = Math.ceil(bytesPerSecond * PIECE_MS / 1000);
  let freeAt = -Infinity;
  return new TransformStream({
    async transform(chunk, controller) {
      if (performance.now() - freeAt > CATCH_UP_MS) freeAt = performance.now();
      for (const piece of framing === "stream" ? piecesOf(chunk, pieceSize) : [chunk]) {
        freeAt += piece.length / bytesPerSecond * 1000;
        if (freeAt - performance.now() >= 1) await sleep(freeAt - performance.now(), signal);
        if (signal.aborted) return;
        controller.enqueue(piece);
      }
    },
  });
};
