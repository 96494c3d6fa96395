// The file, as its listener makes it and as a guest opens it.
import { atExit } from "../../base/cleanup.ts";
import { Failure } from "../../base/errors.ts";
import { libc, orThrow } from "../../os/libc.ts";
import {
  AT,
  CONTROL_BYTES,
  controlOffset,
  decodeHeader,
  encodeHeader,
  hasMagic,
  HEADER_BYTES,
  type Layout,
  newLayout,
  ringOffset,
  totalSize,
} from "./layout.ts";
import { allocate, deallocate, Mapping, openForMapping } from "./mapping.ts";

function startOf(fd: number): Uint8Array {
  const start = new Uint8Array(HEADER_BYTES);
  return start.subarray(0, orThrow(libc.read(fd, start, BigInt(start.length))));
}

/** The caller closes `fd`. */
export function openSegment(path: string): { fd: number; layout: Layout } {
  const { isFile, size } = Deno.statSync(path);
  if (!isFile) throw new Failure("it is not a netrex segment, or any ordinary file", "EPROTO");
  const fd = openForMapping(path);
  try {
    return { fd, layout: decodeHeader(startOf(fd), size) };
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

function inspect(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch {
    return undefined;
  }
}

function removeStale(path: string): void {
  const existing = inspect(path);
  if (!existing) return;
  const start = new Uint8Array(HEADER_BYTES);
  using file = existing.isFile ? Deno.openSync(path) : undefined;
  file?.readSync(start);
  if (!hasMagic(start)) throw new Failure("a file that is not a netrex segment is there");
  Deno.removeSync(path);
}

/** A listener's file. It is sparse: a slot has memory only while a guest is in it. */
export class Segment {
  readonly layout = newLayout();
  readonly fd: number;
  readonly #table: Mapping;
  readonly #taken = new Set<number>();
  readonly #inode: number | null;
  readonly #withdraw = atExit(() => this.close());
  #closed = false;

  /** The caller must hold the doorbell's socket, which shows that a segment at `path` is stale. */
  constructor(readonly path: string) {
    const { layout } = this;
    let [fd, made] = [-1, false];
    try {
      removeStale(path);
      using file = Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
      made = true;
      file.writeSync(encodeHeader(layout));
      file.truncateSync(totalSize(layout));
      this.#inode = file.statSync().ino;
      this.fd = fd = openForMapping(path);
      allocate(fd, 0, ringOffset(layout, 0));
      this.#table = new Mapping(fd, ringOffset(layout, 0));
    } catch (error) {
      this.#withdraw();
      if (fd >= 0) libc.close(fd);
      if (made) Deno.removeSync(path);
      throw error;
    }
  }

  #ringsOf(slot: number): [offset: number, length: number] {
    return [ringOffset(this.layout, 2 * slot), 2 * this.layout.ringCapacity];
  }

  /** The lowest free slot, made ready, or nothing if all are taken. */
  take(): number | undefined {
    let slot = 0;
    while (this.#taken.has(slot)) slot++;
    if (slot === this.layout.guests || this.#closed) return undefined;
    // Now, because a full file system would otherwise be a SIGBUS at the first write.
    allocate(this.fd, ...this.#ringsOf(slot));
    const entry = this.#table.part(controlOffset(this.layout, 2 * slot), 2 * CONTROL_BYTES);
    new Uint8Array(entry).fill(0);
    this.#taken.add(slot);
    return slot;
  }

  free(slot: number): void {
    this.#taken.delete(slot);
    if (!this.#closed) deallocate(this.fd, ...this.#ringsOf(slot));
  }

  /** Connections live on in their own mappings, and the memory goes with the last of them. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#withdraw();
    Atomics.store(new Uint32Array(this.#table.part(AT.goodbye, 4)), 0, 1);
    const isOurs = inspect(this.path)?.ino === this.#inode;
    this.#table.close();
    libc.close(this.fd);
    if (isOurs) Deno.removeSync(this.path);
  }
}
