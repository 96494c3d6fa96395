import { piecesOf } from "../base/chunk.ts";
import { sleep } from "../base/time.ts";
import { cutter } from "./cutter.ts";
import type { Stage } from "./stage.ts";

/** Without a pause the reader would get the pieces joined; with one for each, bulk would crawl. */
const PAUSED_PIECES = 100;
const BURST_GAP_MS = 50;

/** Cuts chunks into pieces of at most `size` bytes. The first ones of a burst are 1 ms apart. */
export const slice = (size: number): Stage => ({ signal }) => {
  let [inBurst, lastPiece] = [0, 0];
  return cutter(async function* (chunk) {
    if (performance.now() - lastPiece > BURST_GAP_MS) inBurst = 0;
    for (const piece of piecesOf(chunk, size)) {
      if (inBurst++ > 0 && inBurst <= PAUSED_PIECES) await sleep(1, signal);
      yield piece;
    }
    lastPiece = performance.now();
  });
};
