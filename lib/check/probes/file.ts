// A file, folder or socket file that must exist, and may have to hold some text.
import { concat } from "../../base/bytes.ts";
import { causeOf, codeOf, Failure } from "../../base/errors.ts";
import { decodeText, encode, formatBytes } from "../../base/text.ts";
import { type Attempt, type Probe, UNJUDGED } from "../attempts/attempt.ts";
import { mismatch } from "../exchange/expect.ts";
import type { CheckTarget } from "../model.ts";

const MAX_SIZE = 16 << 20;
/** A log's news is at its end. */
const SHOWN_CHARACTERS = 100;

/** By its end, not its size, which the files of /proc do not have. */
async function readAll(path: string): Promise<Uint8Array> {
  using file = await Deno.open(path);
  const parts: Uint8Array[] = [];
  for (let size = 0; size <= MAX_SIZE;) {
    const part = new Uint8Array(Math.max(size, 16 << 10));
    const count = await file.read(part);
    if (count === null) return concat(parts);
    parts.push(part.subarray(0, count));
    size += count;
  }
  throw new Failure("it is larger than the 16 MiB that --expect reads", UNJUDGED);
}

/** How each file was at its last attempt. */
const lastSeen = new WeakMap<CheckTarget, Deno.FileInfo>();

/** For `--stable`. A writer may also fill a file that has its full size already, or replace it. */
function refuseChange({ target }: Attempt, now: Deno.FileInfo): void {
  const before = lastSeen.get(target) ?? now;
  lastSeen.set(target, now);
  const state = ({ size, mtime, ino }: Deno.FileInfo) => [size, mtime?.getTime(), ino].join();
  if (state(before) === state(now)) return;
  throw new Failure(now.size > before.size ? "it is still growing" : "it is still changing");
}

export const probe: Probe = async (attempt) => {
  const { target: { address: { host: path } }, settings: { expect, stable } } = attempt;
  attempt.awaiting("the file system did not answer");
  const info = await Deno.stat(path).catch((error) => {
    // Only these show that it is absent, which is what `--closed` asks.
    if (/^(ENOENT|ENOTDIR)$/.test(codeOf(error) ?? "")) {
      throw new Failure("no such file or directory", "ENOENT");
    }
    throw new Failure(causeOf(error), UNJUDGED);
  });
  const { isFile, isDirectory, size } = info;
  if (stable && isFile) refuseChange(attempt, info);
  if (!expect) {
    return {
      detail: isFile ? `exists, ${formatBytes(size)}` : isDirectory ? "exists, a folder" : "exists",
    };
  }
  // Opening a pipe would wait for a writer, and reading it would take what is another's.
  if (!isFile) throw new Failure("it exists, but --expect needs a regular file", UNJUDGED);
  const text = decodeText(await readAll(path));
  if (expect.matches(encode(text), attempt.timeLeft())) {
    return { detail: `matched ${expect.shown}` };
  }
  const end = text.slice(-SHOWN_CHARACTERS);
  throw mismatch(attempt, expect, encode(end), text.length > SHOWN_CHARACTERS ? " at its end" : "");
};
