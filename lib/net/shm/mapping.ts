// Files that several processes map and share. Linux only.
import { encode } from "../../base/text.ts";
import { libc, mmap, orThrow } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";

const O_RDWR = 2;
const [PROT_READ_WRITE, MAP_SHARED] = [3, 1];
const PUNCH_HOLE_KEEPING_SIZE = 3;
const EOPNOTSUPP = 95;

export function openForMapping(path: string): number {
  return orThrow(libc.open(encode(`${path}\0`), O_RDWR | C.O_NONBLOCK | C.O_CLOEXEC));
}

/** Gives a range of a sparse file its storage, where the file system can do that ahead. */
export function allocate(fd: number, offset: number, length: number): void {
  let result;
  do result = libc.fallocate(fd, 0, BigInt(offset), BigInt(length)); while (result === -C.EINTR);
  if (result !== -EOPNOTSUPP) orThrow(result);
}

export function deallocate(fd: number, offset: number, length: number): void {
  libc.fallocate(fd, PUNCH_HOLE_KEEPING_SIZE, BigInt(offset), BigInt(length));
}

/** The start of a file, in memory. It needs the descriptor only to be made. */
export class Mapping {
  readonly #start: Deno.PointerObject;

  constructor(fd: number, readonly size: number) {
    this.#start = mmap(size, PROT_READ_WRITE, MAP_SHARED, fd);
  }

  /** Touching it after `close` kills the process. */
  part(offset: number, length: number): ArrayBuffer {
    if (offset + length > this.size) throw new RangeError("a part lies outside its mapping");
    return Deno.UnsafePointerView.getArrayBuffer(this.#start, length, offset);
  }

  close(): void {
    libc.munmap(this.#start, BigInt(this.size));
  }
}
