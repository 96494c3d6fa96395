// Notices that a file was saved. It is polled, since the system's events miss a file that is replaced
// through a symbolic link, as certificates and Kubernetes' mounts are, and any on a network drive.
import { onAbort } from "../base/time.ts";

const PERIOD_MS = 400;

function stampOf(path: string): string {
  try {
    const { ino, size, mtime, ctime } = Deno.statSync(path);
    return `${ino} ${size} ${mtime?.getTime()} ${ctime?.getTime()}`;
  } catch {
    return "missing";
  }
}

/**
 * Calls `onChange` within a second of a change to any of the files, until `signal` aborts. It waits
 * for one quiet period first, so that a file which is being written is not read in part. Call it
 * before the first read, or a change in between is missed.
 */
export function watchFiles(
  paths: readonly string[],
  signal: AbortSignal,
  onChange: () => void,
): void {
  const look = () => paths.map(stampOf).join();
  let known = look();
  let last = known;
  const timer = setInterval(() => {
    const [before, now] = [last, last = look()];
    if (now === known || now !== before) return;
    known = now;
    onChange();
  }, PERIOD_MS);
  onAbort(signal, () => clearInterval(timer));
}
