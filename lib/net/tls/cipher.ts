// The records of a TLS session whose handshake is over. Under each socket of node:tls is a handle
// that encrypts and decrypts in memory, at once. Calling it directly, which is not public API, saves
// the streams around it: most of their copies, and a turn of the runtime's loop for each message.
import type { TLSSocket } from "node:tls";
import { Failure } from "../../base/errors.ts";
import { tlsFailure } from "./errors.ts";
import { MAX_RECORD } from "./records.ts";

interface Request {
  oncomplete?(): void;
}

interface Handle {
  /** Called for each fill of the user buffer, and at the end. */
  onread(): void;
  onerror(error: Error): void;
  readStart(): void;
  useUserBuffer(buffer: Uint8Array): void;
  /** How much has been decrypted, which may be more than `onread` has been called for. */
  getBytesRead(): number;
  readBuffer(records: Uint8Array): void;
  writeBuffer(request: Request, bytes: Uint8Array): number;
  shutdown(request: Request): number;
  drainEncOut(): Uint8Array<ArrayBuffer>;
}

interface Internals {
  readonly _handle: Handle;
  readonly _readableState: { readonly ended: boolean };
}

/** The most that the handle encrypts in one call. It copies each piece, which then stays in cache. */
export const PIECE_BYTES = 48 << 10;
/** Up to here, a copy costs less than changing the user buffer twice. */
const SHORT_BYTES = 512;
const UNWATCHED: Request = {};
/** The handle keeps its user buffer alive, so between calls it has this one, which all share. */
const SHARED = new Uint8Array(MAX_RECORD + SHORT_BYTES);

export class Cipher {
  /** What was decrypted and had no room. It comes before all else. */
  readonly overflow: Uint8Array[] = [];
  /** Whether the peer has sent close_notify. */
  ended = false;
  failure?: unknown;
  readonly #socket: Internals;
  readonly #handle: Handle;
  /** The handle's own methods. node's wrappers on it would send the output through its streams. */
  readonly #native: Handle;
  readonly #nodeOnRead: () => void;
  #target: Uint8Array = SHARED;
  #delivered = 0;

  /** Nothing may read or write the socket from here on. */
  constructor(socket: TLSSocket) {
    this.#socket = socket as unknown as Internals;
    const handle = this.#handle = this.#socket._handle;
    for (let early; (early = socket.read());) {
      this.overflow.push(early);
      this.#delivered += early.length;
    }
    if (this.#delivered !== handle.getBytesRead()) throw unsupported();
    this.ended = this.#socket._readableState.ended;
    this.#native = Object.getPrototypeOf(handle);
    this.#nodeOnRead = handle.onread;
    handle.onread = () => this.#onRead();
    handle.onerror = (error) => this.failure ??= tlsFailure(error);
    handle.useUserBuffer(SHARED);
    handle.readStart();
  }

  /** Gives how much it has put in `target`, which must not be empty. Records may be cut anywhere. */
  decrypt(records: Uint8Array, target: Uint8Array): number {
    const before = this.#delivered;
    const via = records.length <= SHORT_BYTES ? SHARED : target;
    this.#aimAt(via);
    this.#handle.readBuffer(records);
    this.#aimAt(SHARED);
    const count = Math.min(this.#delivered - before, via.length);
    if (via === target) return count;
    // The rest of a record that began earlier makes the plaintext longer than these bytes.
    if (count > target.length) this.overflow.unshift(via.slice(target.length, count));
    target.set(via.subarray(0, Math.min(count, target.length)));
    return Math.min(count, target.length);
  }

  #aimAt(target: Uint8Array): void {
    if (target !== this.#target) this.#handle.useUserBuffer(this.#target = target);
  }

  #onRead(): void {
    const waiting = this.#handle.getBytesRead() - this.#delivered;
    if (waiting === 0) return this.#onEnd();
    const excess = waiting - this.#target.length;
    this.#delivered += Math.min(waiting, this.#target.length);
    if (excess <= 0) return;
    this.#aimAt(new Uint8Array(new ArrayBuffer(excess)));
    this.overflow.push(this.#target);
  }

  /** Only node can see whether it is an end or an error. */
  #onEnd(): void {
    this.#nodeOnRead.call(this.#handle);
    this.ended = this.#socket._readableState.ended;
    if (!this.ended) this.failure ??= new Failure("TLS failed: its data cannot be read");
  }

  /** Takes 1 to `PIECE_BYTES` bytes. */
  encrypt(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
    const status = this.#native.writeBuffer.call(this.#handle, UNWATCHED, bytes);
    const records = this.output();
    if (status !== 0 || records.length <= bytes.length) throw unsupported();
    return records;
  }

  closeNotify(): Uint8Array {
    this.#native.shutdown.call(this.#handle, UNWATCHED);
    return this.output();
  }

  /** What it has to send, such as an alert. Often that is nothing. */
  output(): Uint8Array<ArrayBuffer> {
    return this.#handle.drainEncOut();
  }
}

const unsupported = () => new Failure(`TLS does not work with Deno ${Deno.version.deno}`);
