// On Linux, bulk data goes between a socket and a file or pipe without leaving the kernel.
import { recycle } from "../base/chunk.ts";
import type { BatchIo } from "../base/endpoint.ts";
import type { BatchWriter } from "../base/batch_writer.ts";
import { type ChunkOrBatch, isChunk } from "../base/batch.ts";
import { shareTurn } from "../base/time.ts";
import { libc } from "../os/libc.ts";
import { C, LINUX_PATHS } from "../os/platform.ts";
import { READABLE, whenReady, WRITABLE } from "../os/poller.ts";
import { PIPE_BYTES, SplicedBatch } from "../os/splice.ts";
import { kindOf } from "../os/stdio.ts";

const [STDIN, STDOUT] = [0, 1];

/** Stdin for the router. `read` copies, and has the last word on the end and on every error. */
export function splicedStdin(read: () => Promise<Uint8Array | null>): BatchIo | undefined {
  const kind = kindOf("stdin");
  if (!LINUX_PATHS || (kind !== "file" && kind !== "pipe")) return undefined;
  const source = { splices: true };
  let copied = 0;

  async function next(): Promise<ChunkOrBatch | null> {
    while (source.splices && copied >= PIPE_BYTES) {
      await shareTurn();
      const batch = SplicedBatch.from(STDIN, source);
      if (typeof batch !== "number") return batch;
      if (batch !== -C.EAGAIN || kind === "file") break;
      await whenReady(STDIN, READABLE);
    }
    const chunk = await read();
    copied += chunk?.length ?? 0;
    return chunk;
  }

  const data = new ReadableStream<ChunkOrBatch>({
    pull: (controller) => next().then((got) => got ? controller.enqueue(got) : controller.close()),
  }, { highWaterMark: 0 });
  return { batchReader: data.getReader() };
}

/** Stdout for the router. `write` copies, and has the last word on every error. */
export function splicedStdout(
  write: (chunk: Uint8Array) => Promise<void>,
  beforeWrite: () => void,
): BatchIo | undefined {
  const kind = kindOf("stdout");
  if (!LINUX_PATHS || (kind !== "file" && kind !== "pipe" && kind !== "null")) return undefined;
  let isGrown = kind !== "pipe";

  async function move(batch: SplicedBatch): Promise<void> {
    beforeWrite();
    if (!isGrown) libc.fcntl(STDOUT, C.F_SETPIPE_SZ, PIPE_BYTES);
    isGrown = true;
    while (batch.left > 0) {
      const count = batch.moveTo(STDOUT);
      if (count === -C.EAGAIN && kind === "pipe") await whenReady(STDOUT, WRITABLE);
      else if (count <= 0) break;
    }
    if (batch.left === 0) return;
    // A file that is open for appending refuses, as do some file systems.
    for (const chunk of batch.read()) {
      await write(chunk);
      recycle(chunk);
    }
  }

  const batchWriter: BatchWriter = {
    takes: (batch) => batch instanceof SplicedBatch,
    write: (data) => isChunk(data) ? write(data) : move(data as SplicedBatch),
    closeWrite() {},
  };
  return { batchWriter };
}
