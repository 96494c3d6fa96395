// Moves bytes from one socket to another by way of a pipe, so that they stay in the kernel.
import { LARGE } from "../../base/chunk.ts";
import type { Batch } from "../../base/batch.ts";
import { libc, orThrow } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";

const PIPE_BYTES = 1 << 20;
/** Few, since their descriptors are not counted in the limit on clients. */
const MAX_PIPES = 4;
const SPLICE_F_NONBLOCK = 2;

interface Pipe {
  readonly exit: number;
  readonly entry: number;
}

const spare: Pipe[] = [];
let unopened = MAX_PIPES;

function discard({ exit, entry }: Pipe): void {
  libc.close(exit);
  libc.close(entry);
}

function openPipe(): Pipe | undefined {
  const ends = new Int32Array(2);
  if (unopened === 0 || libc.pipe2(ends, C.O_NONBLOCK | C.O_CLOEXEC) < 0) return undefined;
  unopened--;
  const pipe = { exit: ends[0], entry: ends[1] };
  if (libc.fcntl(pipe.entry, C.F_SETPIPE_SZ, PIPE_BYTES) >= 0) return pipe;
  // The user's pipes have reached their total size, and copying is faster than a small pipe.
  discard(pipe);
}

/** The socket that a batch came from. */
export interface Splicer {
  /** Cleared once a batch had to be unpacked, since splicing the next would be in vain too. */
  splices: boolean;
}

/** Bytes that wait in a pipe, on their way from one socket to another. */
export class SplicedBatch implements Batch {
  /** How many are still in it. */
  left: number;
  readonly #pipe: Pipe;
  readonly #source: Splicer;

  private constructor(pipe: Pipe, readonly length: number, source: Splicer) {
    this.#pipe = pipe;
    this.#source = source;
    this.left = length;
  }

  /** Takes what the socket has now. Otherwise -errno, or zero at its end or if no pipe is free. */
  static from(fd: number, source: Splicer): SplicedBatch | number {
    const pipe = spare.pop() ?? openPipe();
    if (!pipe) return 0;
    const count = libc.splice(fd, null, pipe.entry, null, BigInt(PIPE_BYTES), SPLICE_F_NONBLOCK);
    if (count > 0) return new SplicedBatch(pipe, count, source);
    spare.push(pipe);
    return count;
  }

  get count(): number {
    return 1;
  }

  get footprint(): number {
    return this.length;
  }

  /** Moves as much as the descriptor takes. The result is how much, or -errno. */
  moveTo(fd: number): number {
    const count = libc.splice(
      this.#pipe.exit,
      null,
      fd,
      null,
      BigInt(this.left),
      SPLICE_F_NONBLOCK,
    );
    if (count > 0) this.left -= count;
    return count;
  }

  unpack(): Uint8Array[] {
    this.#source.splices = false;
    const chunks: Uint8Array[] = [];
    while (this.left > 0) {
      const buffer = LARGE.take();
      const count = orThrow(libc.read(this.#pipe.exit, new Uint8Array(buffer), BigInt(LARGE.size)));
      chunks.push(LARGE.chunkOf(buffer, count));
      this.left -= count;
    }
    this.release();
    return chunks;
  }

  release(): void {
    if (this.left === 0) return void spare.push(this.#pipe);
    discard(this.#pipe);
    unopened++;
  }
}
