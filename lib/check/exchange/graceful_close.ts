// Ends a connection so that the server has nothing to log.
import type { SocketAddress } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";

const LINGER_MS = 100;
const MAX_DISCARDED = 4 << 20;
/** What every wire reads into once nobody wants the bytes. */
const scrap = new Uint8Array(16 << 10);

/**
 * A wire whose close first sends close_notify or a FIN, and gives the peer a moment to end too.
 * Closing with a body or session tickets unread would be a reset, which servers log.
 */
export class GracefulWire implements Wire {
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
  readonly #inner: Wire;
  readonly #released = Promise.withResolvers<void>();
  /** Resolves once the socket has been let go. */
  readonly released = this.#released.promise;
  #reading?: Promise<unknown>;
  #writing = false;
  #closed = false;

  constructor(inner: Wire) {
    this.#inner = inner;
    [this.local, this.remote] = [inner.local, inner.remote];
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#closed ? Promise.resolve(null) : this.#reading = this.#inner.read(buffer);
  }

  async write(bytes: Uint8Array): Promise<number> {
    this.#writing = true;
    const count = await this.#inner.write(bytes);
    this.#writing = false;
    return count;
  }

  closeWrite(): Promise<void> {
    return this.#inner.closeWrite();
  }

  backlog(): number {
    return this.#inner.backlog?.() ?? 0;
  }

  async #shutDown(): Promise<void> {
    // After half of a message, close_notify would claim that it was whole.
    if (this.#writing) return;
    await this.#inner.closeWrite();
    await this.#reading;
    for (let left = MAX_DISCARDED; left > 0;) left -= await this.#inner.read(scrap) ?? left;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    const ended = new AbortController();
    this.#shutDown().catch(ignore).then(() => ended.abort("it has ended"));
    sleep(LINGER_MS, ended.signal).then(() => {
      this.#inner.close();
      this.#released.resolve();
    });
  }

  reset(): void {
    this.#closed = true;
    this.#inner.reset();
    this.#released.resolve();
  }
}

export const graceful = (wire: Wire): GracefulWire => new GracefulWire(wire);
