// An endpoint with a chain of faults on what it sends, and perhaps one on what it is sent.
import { copyOf, recycle } from "../base/chunk.ts";
import { type BatchIo, delivered, type Endpoint, resetAfterDelivery } from "../base/endpoint.ts";
import { ignore } from "../base/errors.ts";
import { type ChunkOrBatch, isChunk } from "../base/batch.ts";
import type { Reading } from "../base/batch_reader.ts";
import { Chain, type Strike } from "./chain.ts";

/** What the two endpoints of one connection have in common. */
export interface Shared {
  readonly clientEnded: PromiseWithResolvers<void>;
}

/** Borrows each chunk that an endpoint sends, and is told of the end by an absent one. */
export type Watcher = (chunk?: Uint8Array) => void;

const CLOSE_WAIT_MS = 5_000;

const chunksOf = (data?: ChunkOrBatch) => !data ? [] : isChunk(data) ? [data] : data.unpack();

/** While no fault or watcher is there, whatever is read goes by untouched, a batch included. */
export class Faulted implements Endpoint {
  readonly id: number;
  readonly protocol: string;
  readonly framing: Endpoint["framing"];
  readonly local: Endpoint["local"];
  readonly remote: Endpoint["remote"];
  readonly batchIo: BatchIo;
  /** The router closes a peer that has ended and is gone, which is what `close=` asks for. */
  readonly gone?: Promise<void>;
  readonly inbound: Chain;
  readonly outbound?: Chain;
  bytesRead = 0;
  /** They see the inbound data before the faults, and after them. */
  before?: Watcher;
  after?: Watcher;
  onClosed?: () => void;
  readonly #inner: Endpoint;
  readonly #writable?: WritableStream<Uint8Array>;
  readonly #gone = Promise.withResolvers<void>();
  readonly #onExhausted: () => void;
  #source: BatchIo["batchReader"];
  #readable?: ReadableStream<Uint8Array>;
  /** Whether a read of the source is under way, or on its way into the chain. */
  #isFetching = false;
  /** The reader that waits, or else the chunk that waits for it. */
  #asker?: (reading: Reading | Promise<Reading>) => void;
  #waiting?: Uint8Array;
  #resume?: () => void;
  #ending?: { error?: unknown };
  #readFailure: unknown;
  #writtenAt = 0;

  constructor(inner: Endpoint, shared: Shared, isClient: boolean, hasOutbound: boolean) {
    const { batchReader, batchWriter } = inner.batchIo ?? {};
    [this.#inner, this.#source] = [inner, batchReader];
    [this.id, this.protocol, this.framing] = [inner.id, inner.protocol, inner.framing];
    [this.local, this.remote] = [inner.local, inner.remote];
    this.batchIo = { batchReader: this, batchWriter: hasOutbound ? undefined : batchWriter };
    // A local input has no connection to close.
    this.gone = inner.id === 0 ? inner.gone : this.#gone.promise;
    inner.gone?.then(this.#gone.resolve);
    this.#onExhausted = isClient ? shared.clientEnded.resolve : ignore;
    const common = { framing: inner.framing, untilClientEnds: () => shared.clientEnded.promise };
    this.inbound = new Chain({
      ...common,
      write: (chunk) => this.#offer(chunk),
      end: (strike) => this.#endReadable(strike),
    });
    if (hasOutbound) [this.outbound, this.#writable] = this.#openOutbound(common);
  }

  get readable(): ReadableStream<Uint8Array> {
    let chunks: Uint8Array[] = [];
    return this.#readable ??= new ReadableStream({
      pull: async (controller) => {
        while (chunks.length === 0) {
          const { done, value } = await this.read();
          if (done) return controller.close();
          chunks = chunksOf(value);
        }
        controller.enqueue(chunks.shift()!);
      },
    }, { highWaterMark: 0 });
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ?? this.#inner.writable;
  }

  backlog(): number {
    return this.#inner.backlog?.() ?? 0;
  }

  lastWrittenAt(): number {
    return this.#writtenAt;
  }

  close(): void {
    this.#release("close");
  }

  reset(): void {
    this.#release("reset");
  }

  #release(how: "close" | "reset"): void {
    this.#inner[how]();
    this.inbound.close();
    this.outbound?.close();
    this.onClosed?.();
  }

  /** Nothing is read before the first call. One call at a time. */
  read(): Promise<Reading> {
    return new Promise(this.#ask);
  }

  readonly #ask = (asker: (reading: Reading | Promise<Reading>) => void): void => {
    const value = this.#waiting;
    this.#waiting = undefined;
    if (value) return asker({ done: false, value });
    this.#asker = asker;
    this.#resume = void this.#resume?.();
    if (this.#ending) this.#tellEnding();
    else if (!this.#isFetching) this.#fetch();
  };

  #answer(reading: Reading | Promise<Reading>): void {
    this.#asker = void this.#asker!(reading);
  }

  #fetch(): void {
    this.#isFetching = true;
    (this.#source ??= this.#inner.readable.getReader()).read().then(this.#onRead, this.#onEnd);
  }

  readonly #onRead = (reading: Reading): void => {
    if (reading.done) return this.#onEnd(undefined);
    this.bytesRead += reading.value?.length ?? 0;
    if (!this.#asker || !this.inbound.isEmpty || this.before || this.after) {
      return void this.#feed(chunksOf(reading.value));
    }
    this.#isFetching = false;
    this.#answer(reading);
  };

  async #feed(chunks: Uint8Array[]): Promise<void> {
    for (const chunk of chunks) {
      this.before?.(chunk);
      await this.inbound.write(chunk);
    }
    // A fault that has taken this without passing it on is ready for more.
    if (this.#asker || !this.inbound.isEmpty) this.#fetch();
    else this.#isFetching = false;
  }

  /** A failure passes the faults as an end, so that they give up what they hold, and follows it. */
  readonly #onEnd = (failure: unknown): void => {
    this.#readFailure ??= failure;
    this.before?.();
    this.#onExhausted();
    this.inbound.end();
  };

  /** Resolves when the reader asks for the chunk after this one. */
  #offer(value: Uint8Array): Promise<void> {
    return new Promise((resolve) => {
      if (this.#ending) return resolve();
      this.after?.(value);
      this.#resume = resolve;
      if (this.#asker) this.#answer({ done: false, value });
      else this.#waiting = value;
    });
  }

  #endReadable(strike?: Strike): void {
    if (this.#ending) return;
    this.after?.();
    if (strike === "close") this.#gone.resolve();
    this.#ending = strike === "close" ? {} : { error: strike ?? this.#readFailure };
    if (this.#asker) this.#tellEnding();
  }

  #tellEnding(): void {
    const { error } = this.#ending!;
    this.#answer(error ? Promise.reject(error) : { done: true });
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
