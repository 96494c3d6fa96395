// Notices that a file was saved. It is polled, since the system's events miss a file that is replaced
// through a symbolic link, as certificates and Kubernetes' mounts are, and any on a network drive.
import { causeOf } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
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

/** What some files held when the command line was read, and how to read them again. */
export interface Saved<Value> {
  readonly value: Value;
  /** None, if the value came from elsewhere. */
  readonly paths: readonly string[];
  /** Throws an error that names the file and what is wrong with it. */
  read(): Value;
}

export function readSaved<Value>(paths: readonly string[], read: () => Value): Saved<Value> {
  return { value: read(), paths, read };
}

/** A pipe gives its contents only once. */
function isPipe(path: string): boolean {
  try {
    return !Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

/** Gives `apply` each new value, until `signal` aborts. A bad file changes nothing, and says why. */
export function followSaved<Value>(
  { value, paths, read }: Saved<Value>,
  signal: AbortSignal,
  reporter: Reporter,
  apply: (value: Value) => void,
): void {
  if (paths.length === 0 || paths.some(isPipe)) return;
  let [known, wasBad] = [JSON.stringify(value), false];
  const reload = () => {
    try {
      const fresh = read();
      const text = JSON.stringify(fresh);
      if (text === known && !wasBad) return;
      apply(fresh);
      [known, wasBad] = [text, false];
      reporter.event("reloaded", `Reloaded ${paths.join(" and ")}`, { files: paths });
    } catch (error) {
      wasBad = true;
      reporter.error(`${causeOf(error)}; nothing has changed`);
    }
  };
  watchFiles(paths, signal, reload);
  // The files may have been saved since they were first read.
  reload();
}
