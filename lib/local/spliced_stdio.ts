// On Linux, bulk data goes between a socket and a file or pipe without leaving the kernel.
import { recycle } from "../base/chunk.ts";
import type { Bare } from "../base/endpoint.ts";
import type { Sink } from "../base/batch_writer.ts";
import { type Cargo, isChunk } from "../base/batch.ts";
import { shareTurn } from "../base/time.ts";
import { libc } from "../os/libc.ts";
import { C, LINUX_PATHS } from "../os/platform.ts";
import { READABLE, whenReady, WRITABLE } from "../os/poller.ts";
import { PIPE_BYTES, Spliced } from "../os/splice.ts";
import { kindOf } from "../os/stdio.ts";

const [STDIN, STDOUT] = [0, 1];

/** Stdin for the router. `read` copies, and has the last word on the end and on every error. */
export function splicedStdin(read: () => Promise<Uint8Array | null>): Bare | undefined {
  const kind = kindOf("stdin");
  if (!LINUX_PATHS || (kind !== "file" && kind !== "pipe")) return undefined;
  const source = { splices: true };
  let copied = 0;

  async function next(): Promise<Cargo | null> {
    while (source.splices && copied >= PIPE_BYTES) {
      await shareTurn();
      const parcel = Spliced.from(STDIN, source);
      if (typeof parcel !== "number") return parcel;
      if (parcel !== -C.EAGAIN || kind === "file") break;
      await whenReady(STDIN, READABLE);
    }
    const chunk = await read();
    copied += chunk?.length ?? 0;
    return chunk;
  }

  const cargo = new ReadableStream<Cargo>({
    pull: (controller) => next().then((got) => got ? controller.enqueue(got) : controller.close()),
  }, { highWaterMark: 0 });
  return { supply: cargo.getReader() };
}

/** Stdout for the router. `write` copies, and has the last word on every error. */
export function splicedStdout(
  write: (chunk: Uint8Array) => Promise<void>,
  beforeWrite: () => void,
): Bare | undefined {
  const kind = kindOf("stdout");
  if (!LINUX_PATHS || (kind !== "file" && kind !== "pipe" && kind !== "null")) return undefined;
  let isGrown = kind !== "pipe";

  async function move(parcel: Spliced): Promise<void> {
    beforeWrite();
    if (!isGrown) libc.fcntl(STDOUT, C.F_SETPIPE_SZ, PIPE_BYTES);
    isGrown = true;
    while (parcel.left > 0) {
      const count = parcel.moveTo(STDOUT);
      if (count === -C.EAGAIN && kind === "pipe") await whenReady(STDOUT, WRITABLE);
      else if (count <= 0) break;
    }
    if (parcel.left === 0) return;
    // A file that is open for appending refuses, as do some file systems.
    for (const chunk of parcel.read()) {
      await write(chunk);
      recycle(chunk);
    }
  }

  const sink: Sink = {
    takes: (parcel) => parcel instanceof Spliced,
    write: (cargo) => isChunk(cargo) ? write(cargo) : move(cargo as Spliced),
    closeWrite() {},
  };
  return { sink };
}
