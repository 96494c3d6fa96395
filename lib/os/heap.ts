import { libc } from "./libc.ts";
import { LINUX } from "./platform.ts";

const [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD] = [-1, -3];
const KEPT_BYTES = 64 << 20;
const LARGEST_FROM_HEAP = 1 << 20;

let isSet = !LINUX;

/**
 * For code that makes a new buffer for each piece of a fast stream. The garbage collector frees them
 * in bursts, after which glibc gives the memory back and has to fault every page in again.
 */
export function keepFreedMemory(): void {
  if (isSet) return;
  isSet = true;
  try {
    libc.mallopt(M_TRIM_THRESHOLD, KEPT_BYTES);
    // Setting one threshold stops glibc from raising the other by itself.
    libc.mallopt(M_MMAP_THRESHOLD, LARGEST_FROM_HEAP);
  } catch { /* Another libc, which is only a matter of speed. */ }
}

/** An idle V8 frees the buffers that it held in several passes, which come late on a busy machine. */
const [TRIM_EVERY_MS, TRIMS] = [20_000, 6];

let trimTimer: ReturnType<typeof setInterval> | undefined;

/** Gives memory back after many connections have closed. By itself glibc shrinks its heap only from the top. */
export function trimHeapLater(): void {
  if (!LINUX) return;
  let trimsLeft = TRIMS;
  clearInterval(trimTimer);
  trimTimer = setInterval(() => {
    if (--trimsLeft === 0) clearInterval(trimTimer);
    try {
      libc.mallocTrim(0n);
    } catch { /* Another libc. */ }
  }, TRIM_EVERY_MS);
}
