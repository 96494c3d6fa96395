// A wire as the socket of a driver that was written for Node.
import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { Failure, ignore } from "../../base/errors.ts";
import { nextTurn, shareTurn } from "../../base/time.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import { UNJUDGED } from "../attempts/attempt.ts";
import { CLOSED_EARLY } from "./incoming.ts";

/** A driver holds a whole message in memory, however long the server says that it is. */
const MAX_RECEIVED = 16 << 20;

/** The attempt still owns the wire, and closes it. */
export class WireStream extends Duplex {
  /** Rejects when the connection fails or ends. A driver's own account of that says less. */
  readonly failed: Promise<never>;
  /** Resolves once all that was written so far has gone out. */
  written: Promise<unknown> = Promise.resolve();
  #fail: (error: unknown) => void;

  constructor(public wire: Wire) {
    super({ read() {} });
    ({ promise: this.failed, reject: this.#fail } = Promise.withResolvers<never>());
    this.failed.catch(ignore);
    this.on("error", this.#fail);
  }

  /** Reading waits for this, so that `wire` can first be replaced by one inside TLS. */
  startReading(): void {
    this.#pump().catch(this.#fail).finally(() => this.destroy());
  }

  async #pump(): Promise<never> {
    const buffer = new Uint8Array(16 << 10);
    for (let received = 0; received <= MAX_RECEIVED;) {
      const count = await this.wire.read(buffer);
      await shareTurn();
      if (count === null) {
        // What the server said before it left explains more, so the driver gets a turn for that.
        await nextTurn();
        throw new Failure("connected, but the peer closed", CLOSED_EARLY);
      }
      received += count;
      this.push(Buffer.from(buffer.subarray(0, count)));
    }
    throw new Failure("the server sent more than 16 MiB", UNJUDGED);
  }

  override _write(bytes: Uint8Array, _: unknown, done: () => void): void {
    // A failed write shows in the next read.
    this.written = writeAll(this.wire, bytes).then(done, () => done());
  }

  /** It is connected already. */
  connect(): void {
    queueMicrotask(() => this.emit("connect"));
  }

  setNoDelay(): void {}
}
