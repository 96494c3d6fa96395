import { UsageError } from "../../base/errors.ts";
import { WINDOWS } from "../../os/platform.ts";

const PREFIX = "\\\\.\\pipe\\";
const MAX_PATH = 256;

/** The system's path for `NAME`, `\\.\pipe\NAME` or Docker's `//./pipe/NAME`. */
export function parsePipePath(text: string): string {
  const bad = (why: string) => new UsageError(`bad pipe name '${text}': ${why}`);
  if (!WINDOWS) throw bad("named pipes are Windows' own; for a socket file, use unix:PATH");
  const name = text.replaceAll("/", "\\").replace(/^\\+\.\\pipe\\/i, "");
  if (name === "") throw bad("it is empty");
  // Windows would resolve dots, and so leave the folder of pipes.
  if (/^\\|(^|\\)\.\.?(\\|$)/.test(name)) {
    throw bad("write NAME or \\\\.\\pipe\\NAME, on this host");
  }
  if (PREFIX.length + name.length > MAX_PATH) throw bad(`the limit is ${MAX_PATH} characters`);
  return PREFIX + name;
}
