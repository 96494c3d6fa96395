import { isChunk } from "../../base/batch.ts";
import type { Reading } from "../../base/batch_reader.ts";
import { WriteQueue } from "../../base/batch_writer.ts";
import { concat } from "../../base/bytes.ts";
import { recycle } from "../../base/chunk.ts";
import type { Endpoint } from "../../base/endpoint.ts";
import { type Wire, wireEndpoint } from "../../base/wire.ts";
import { RecordTracker } from "./records.ts";

/** The connection below TLS, which it owns. It is read only on demand, which is the backpressure. */
export class Ciphertext {
  readonly endpoint: Endpoint;
  readonly records = new RecordTracker();
  /** Bytes that have been read and have yet to be taken. */
  waiting = 0;
  writeFailure?: unknown;
  readonly #reader: { read(): Promise<Reading> };
  readonly #writer: { write(bytes: Uint8Array): Promise<void> | void };
  #chunks: Uint8Array[] = [];
  #taken = 0;
  #held?: Uint8Array[];
  #sending?: Promise<void>;

  constructor(wire: Wire) {
    this.endpoint = wireEndpoint(wire, "TCP");
    const { batchReader, batchWriter } = this.endpoint.batchIo ?? {};
    this.#reader = batchReader ?? this.endpoint.readable.getReader();
    this.#writer = batchWriter ? new WriteQueue(batchWriter) : this.endpoint.writable.getWriter();
  }

  /** For when nothing is waiting. Its result goes to `add`. */
  read(): Promise<Reading> {
    return this.#reader.read();
  }

  /** False at the end of the connection. */
  add({ value }: Reading): boolean {
    if (!value) return false;
    this.waiting = value.length;
    this.#chunks = isChunk(value) ? [value] : value.unpack();
    return true;
  }

  /** Lends the next bytes that are waiting, until `release`. */
  peek(most: number): Uint8Array {
    const [chunk] = this.#chunks;
    return chunk.length <= most && this.#taken === 0
      ? chunk
      : chunk.subarray(this.#taken, this.#taken + most);
  }

  release(piece: Uint8Array): void {
    this.records.see(piece);
    this.waiting -= piece.length;
    if ((this.#taken += piece.length) < this.#chunks[0].length) return;
    this.#taken = 0;
    recycle(this.#chunks.shift()!);
  }

  /** Keeps back what is given to `sendUnlessHeld`, until the next `send`. */
  hold(): void {
    this.#held ??= [];
  }

  /** Owns the bytes. */
  sendUnlessHeld(bytes: Uint8Array): void {
    if (this.#held) this.#held.push(bytes);
    else this.send(bytes);
  }

  /** Borrows the bytes. It never fails, but sets `writeFailure`. */
  send(bytes: Uint8Array): Promise<void> | void {
    if (this.#held) bytes = concat([...this.#held, bytes]);
    this.#held = undefined;
    if (bytes.length === 0) return this.#sending;
    const writing = this.#writer.write(bytes);
    if (writing) {
      return this.#sending = writing.catch((error) => void (this.writeFailure ??= error));
    }
  }

  /** Resolves once all that was sent is in the connection. */
  async flush(): Promise<void> {
    await this.#sending;
  }
}
