// An endpoint with a chain of faults on what it sends, and perhaps one on what it is sent.
import { copyOf, recycle } from "../base/chunk.ts";
import { delivered, type Endpoint, resetAfterDelivery, wrapEndpoint } from "../base/endpoint.ts";
import { ignore } from "../base/errors.ts";
import { Supply } from "../base/supply.ts";
import { Chain, type Strike } from "./chain.ts";

/** What the two endpoints of one connection have in common. */
export interface Shared {
  readonly clientEnded: PromiseWithResolvers<void>;
}

/** Borrows each chunk that an endpoint sends, and is told of the end by an absent one. */
export type Watcher = (chunk?: Uint8Array) => void;

const CLOSE_WAIT_MS = 5_000;

export class Faulted {
  readonly endpoint: Endpoint;
  readonly inbound: Chain;
  readonly outbound?: Chain;
  /** They see the inbound data before the faults, and after them. */
  before?: Watcher;
  after?: Watcher;
  onClosed?: () => void;
  readonly #inner: Endpoint;
  readonly #supply: Supply;
  readonly #gone = Promise.withResolvers<void>();
  readonly #onExhausted: () => void;
  #started = false;
  #waiting?: Uint8Array;
  #resume?: () => void;
  #ending?: { error?: unknown };
  #readFailure: unknown;
  #writtenAt = 0;

  constructor(inner: Endpoint, shared: Shared, isClient: boolean, hasOutbound: boolean) {
    this.#inner = inner;
    this.#onExhausted = isClient ? shared.clientEnded.resolve : ignore;
    this.#supply = new Supply({ take: () => this.#take(), ending: () => this.#ending });
    const common = { framing: inner.framing, untilClientEnds: () => shared.clientEnded.promise };
    this.inbound = new Chain({
      ...common,
      write: (chunk) => this.#offer(chunk),
      end: (strike) => this.#endReadable(strike),
    });
    const [outbound, writable] = hasOutbound ? this.#openOutbound(common) : [];
    this.outbound = outbound;
    inner.gone?.then(this.#gone.resolve);
    const release = (how: "close" | "reset") => () => {
      inner[how]();
      this.inbound.close();
      outbound?.close();
      this.onClosed?.();
    };
    this.endpoint = wrapEndpoint(inner, {
      readable: this.#supply.readable,
      writable: writable ?? inner.writable,
      // The router closes a peer that has ended and is gone, which is what `close=` asks for.
      gone: inner.id === 0 ? inner.gone : this.#gone.promise,
      lastWrittenAt: () => this.#writtenAt,
      close: release("close"),
      reset: release("reset"),
    });
  }

  /** Nothing is read before it is asked for. */
  #take(): Uint8Array | undefined {
    const chunk = this.#waiting;
    this.#waiting = undefined;
    if (!this.#started) this.#pump();
    else if (!chunk) this.#resume?.();
    return chunk;
  }

  /** Resolves when the reader asks for the chunk after this one. */
  #offer(chunk: Uint8Array): Promise<void> {
    return new Promise((resolve) => {
      this.after?.(chunk);
      this.#resume = resolve;
      if (this.#ending) resolve();
      else if (!this.#supply.handOver(chunk)) this.#waiting = chunk;
    });
  }

  /** A failure passes the faults as an end, so that they give up what they hold, and follows it. */
  async #pump(): Promise<void> {
    this.#started = true;
    const reader = this.#inner.readable.getReader();
    try {
      for (let read; !(read = await reader.read()).done;) {
        this.before?.(read.value);
        await this.inbound.write(read.value);
      }
    } catch (error) {
      this.#readFailure = error;
    }
    this.before?.();
    this.#onExhausted();
    this.inbound.end();
  }

  #endReadable(strike?: Strike): void {
    if (this.#ending) return;
    this.after?.();
    if (strike === "close") this.#gone.resolve();
    this.#ending = strike === "close" ? {} : { error: strike ?? this.#readFailure };
    this.#supply.check();
  }

  #openOutbound(
    common: Pick<Chain["outlet"], "framing" | "untilClientEnds">,
  ): [Chain, WritableStream<Uint8Array>] {
    const inner = this.#inner;
    const writer = inner.writable.getWriter();
    const drained = Promise.withResolvers<void>();
    drained.promise.catch(ignore);
    let isOver = false;
    const finish = async (strike?: Strike) => {
      if (strike === undefined) return await writer.close();
      if (strike === "close") {
        await writer.close();
        await delivered(inner, CLOSE_WAIT_MS);
        return this.#endReadable(strike);
      }
      this.#readFailure = strike;
      await resetAfterDelivery(inner);
      // Should the peer have ended already, only the next write tells of this.
      this.#endReadable(strike);
      throw strike;
    };
    const chain: Chain = new Chain({
      ...common,
      write: (chunk) => {
        this.#writtenAt = performance.now();
        return writer.write(chunk).then(() => recycle(chunk), (error) => {
          isOver = true;
          drained.reject(error);
          chain.close();
        });
      },
      end: (strike) => {
        isOver = true;
        finish(strike).then(drained.resolve, drained.reject);
      },
    });
    const writable = new WritableStream<Uint8Array>({
      async write(chunk) {
        if (!isOver) await chain.write(copyOf(chunk));
        if (isOver) await drained.promise;
      },
      close() {
        chain.end();
        return drained.promise;
      },
      abort: () => inner.reset(),
    });
    return [chain, writable];
  }
}
