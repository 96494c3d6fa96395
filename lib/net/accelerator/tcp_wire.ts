// A connected TCP socket that was made with libc, as a wire.
import type { BatchReader } from "../../base/batch_reader.ts";
import type { SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { shareTurn } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { libc, orThrow } from "../../os/libc.ts";
import { C } from "../../os/platform.ts";
import {
  closeUnshared,
  FAILED,
  ON_EDGE,
  PEER_ENDED,
  READABLE,
  URGENT,
  watch,
  type Watcher,
  WRITABLE,
} from "../../os/poller.ts";
import { armReset, disarmReset, unacknowledgedBytes } from "../../os/socket.ts";

/** A short read normally means that the socket is drained. After one of these events it does not. */
const UNUSUAL = URGENT | PEER_ENDED | FAILED;
const WATCHED = READABLE | WRITABLE | URGENT | PEER_ENDED | ON_EDGE;

export const closedError = () => new Failure("the socket is closed");

export class LibcWire implements Wire, Watcher {
  closed = false;
  /** Whether a read may find something. */
  mayRead = false;
  /** The `UNUSUAL` events that have been reported. */
  unusual = 0;
  /** Its endpoint's reader, which is checked whenever `mayRead` is set. */
  batchReader?: BatchReader;
  cancelSettling?: () => void;
  #reader?: () => void;
  #writer?: () => void;
  #finSent = false;
  readonly #isArmed: boolean;

  /** Owns the descriptor, even if it throws. */
  constructor(
    readonly fd: number,
    readonly local: SocketAddress,
    readonly remote: SocketAddress,
    isArmed: boolean,
  ) {
    this.#isArmed = isArmed;
    try {
      this.renewEdge();
    } catch (error) {
      libc.close(fd);
      throw error;
    }
  }

  /** Makes the poller report the socket again, if it is still readable. */
  renewEdge(): void {
    watch(this.fd, WATCHED, this);
  }

  onEvents(events: number): void {
    this.unusual |= events & UNUSUAL;
    if (events & (WRITABLE | FAILED) && this.#writer) this.#writer = void this.#writer();
    if (events === WRITABLE) return;
    this.mayRead = true;
    if (this.#reader) this.#reader = void this.#reader();
    this.batchReader?.check();
  }

  /** For after a write that would have blocked, or while connecting. */
  untilWritable(): Promise<void> {
    return new Promise((resolve) => this.#writer = resolve);
  }

  /** A count or -errno, like `send`. */
  receive(buffer: Uint8Array): number {
    return libc.recv(this.fd, buffer as Uint8Array<ArrayBuffer>, BigInt(buffer.length), 0);
  }

  send(bytes: Uint8Array): number {
    return libc.send(this.fd, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), 0);
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    await shareTurn();
    // The number of a closed descriptor may be another's by now.
    while (!this.closed) {
      const count = this.receive(buffer);
      if (count !== -C.EAGAIN) return orThrow(count) || null;
      await new Promise<void>((resolve) => this.#reader = resolve);
    }
    throw closedError();
  }

  async write(bytes: Uint8Array): Promise<number> {
    while (!this.closed) {
      const count = this.send(bytes);
      if (count !== -C.EAGAIN) return orThrow(count);
      await this.untilWritable();
    }
    throw closedError();
  }

  closeWrite(): Promise<void> {
    if (!this.closed) this.#finSent = libc.shutdown(this.fd, C.SHUT_WR) === 0;
    return Promise.resolve();
  }

  backlog(): number {
    return this.closed ? -1 : unacknowledgedBytes(this.fd, this.#finSent);
  }

  reset(): void {
    if (!this.closed && !this.#isArmed) armReset(this.fd);
    this.#release();
  }

  close(): void {
    if (!this.closed && this.#isArmed) disarmReset(this.fd);
    this.#release();
  }

  #release(): void {
    if (this.closed) return;
    this.closed = true;
    this.cancelSettling?.();
    closeUnshared(this.fd);
    this.onEvents(FAILED);
  }
}
