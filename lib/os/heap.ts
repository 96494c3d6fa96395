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

/** By then an idle V8 has collected its own heap, and freed the buffers that it held. */
const TRIM_AFTER_MS = 30_000;

let trimTimer: ReturnType<typeof setTimeout> | undefined;

/** For when a crowd leaves. glibc would keep all that it used, being unable to shrink past a hole. */
export function trimHeapLater(): void {
  if (!LINUX) return;
  clearTimeout(trimTimer);
  trimTimer = setTimeout(() => {
    try {
      libc.mallocTrim(0n);
    } catch { /* Another libc. */ }
  }, TRIM_AFTER_MS);
}
