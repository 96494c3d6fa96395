// An endpoint with a chain of stages on what it sends, and another on what it is sent.
import { copyOf, recycle } from "../base/chunk.ts";
import { type BatchIo, delivered, type Endpoint, resetAfterDelivery } from "../base/endpoint.ts";
import { ignore } from "../base/errors.ts";
import { type ChunkOrBatch, isChunk } from "../base/batch.ts";
import type { Stage } from "../base/stage.ts";
import type { Reading } from "../base/batch_reader.ts";
import { Chain, type Cutoff, RunningStage } from "./chain.ts";

/** Borrows each chunk that an endpoint sends. It is called with no chunk at the end. */
export type Watcher = (chunk?: Uint8Array) => void;

const CLOSE_WAIT_MS = 5_000;

const chunksOf = (data?: ChunkOrBatch) => !data ? [] : isChunk(data) ? [data] : data.unpack();

/** The endpoint with these stages. The first is nearest to it in both directions. */
export function withStages(inner: Endpoint, stages: readonly Stage[]): Endpoint {
  if (stages.length === 0) return inner;
  const staged = new StagedEndpoint(inner);
  const chains = [staged.inbound, staged.outbound] as const;
  for (const stage of stages) new RunningStage(stage, chains, ["back", "front"]);
  return staged;
}

/**
 * While it has no stage or watcher, whatever is read goes by untouched.
 */
export class StagedEndpoint implements Endpoint {
  readonly id: number;
  readonly protocol: string;
  readonly framing: Endpoint["framing"];
  readonly local: Endpoint["local"];
  readonly remote: Endpoint["remote"];
  /** Also resolves when a stage closes the connection, which makes the router close the peer. */
  readonly gone?: Promise<void>;
  readonly hungUp?: Promise<void>;
  readonly inbound: Chain;
  bytesRead = 0;
  /** Whether a stage ended what it sends. */
  wasCutOff = false;
  /** Set before it is used, if outbound stages may be added afterwards. */
  awaitsOutboundStages = false;
  /** They see the inbound data before the stages, and after them. */
  before?: Watcher;
  after?: Watcher;
  /** Called when the endpoint has sent its last byte, whatever the stages still hold. */
  onEnded?: () => void;
  onClosed?: () => void;
  readonly #inner: Endpoint;
  readonly #gone = Promise.withResolvers<void>();
  #outbound?: { readonly chain: Chain; readonly openWritable: () => WritableStream<Uint8Array> };
  #source: BatchIo["batchReader"];
  #readable?: ReadableStream<Uint8Array>;
  #writable?: WritableStream<Uint8Array>;
  /** Whether a read of the source is under way, or its chunk is entering the chain. */
  #isFetching = false;
  /** The reader that waits for a chunk, or else the chunk that waits for the reader. */
  #asker?: (reading: Reading | Promise<Reading>) => void;
  #waiting?: Uint8Array;
  #resume?: () => void;
  #ending?: { error?: unknown };
  #failure: unknown;
  #writtenAt = 0;

  constructor(inner: Endpoint) {
    this.#inner = inner;
    [this.id, this.protocol, this.framing] = [inner.id, inner.protocol, inner.framing];
    [this.local, this.remote] = [inner.local, inner.remote];
    // A local input has no connection to close.
    this.gone = inner.id === 0 ? inner.gone : this.#gone.promise;
    inner.gone?.then(this.#gone.resolve);
    this.hungUp = inner.hungUp;
    this.inbound = new Chain({
      framing: inner.framing,
      write: (chunk) => this.#offer(chunk),
      end: (cutoff) => cutoff === "mute" || this.#endReadable(cutoff),
    });
  }

  get outbound(): Chain {
    return (this.#outbound ??= this.#openOutbound()).chain;
  }

  get #hasOutboundStages(): boolean {
    return this.awaitsOutboundStages || this.#outbound?.chain.isEmpty === false;
  }

  get batchIo(): BatchIo | undefined {
    const inner = this.#inner.batchIo;
    return inner && {
      batchReader: this,
      batchWriter: this.#hasOutboundStages ? undefined : inner.batchWriter,
    };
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
    if (!this.#hasOutboundStages) return this.#inner.writable;
    return this.#writable ??= (this.#outbound ??= this.#openOutbound()).openWritable();
  }

  backlog(): number {
    return this.#inner.backlog?.() ?? 0;
  }

  lastWrittenAt(): number {
    return Math.max(this.#writtenAt, this.#inner.lastWrittenAt?.() ?? 0);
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
    this.#outbound?.chain.close();
    if (this.inbound.wantsNoMore) this.#endReadable("end");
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
    if (this.inbound.wantsNoMore) return;
    this.#source ??= this.#inner.batchIo?.batchReader ?? this.#inner.readable.getReader();
    this.#source.read().then(this.#onRead, this.#onEnd);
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
    // A stage that has kept the chunk is ready for more, even though the reader has not asked.
    if (this.#asker || !this.inbound.isEmpty) this.#fetch();
    else this.#isFetching = false;
  }

  /** A failure goes through the stages as an end, so that they pass on what they hold first. */
  readonly #onEnd = (failure: unknown): void => {
    this.#failure ??= failure;
    this.inbound.isBroken = failure !== undefined;
    this.before?.();
    this.onEnded?.();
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

  #endReadable(cutoff?: Cutoff): void {
    if (this.#ending) return;
    this.wasCutOff = cutoff !== undefined;
    this.after?.();
    if (cutoff === "close") this.#gone.resolve();
    this.#ending = cutoff === "close"
      ? {}
      : { error: cutoff instanceof Error ? cutoff : this.#failure };
    if (this.#asker) this.#tellEnding();
  }

  #tellEnding(): void {
    const { error } = this.#ending!;
    this.#answer(error ? Promise.reject(error) : { done: true });
  }

  #openOutbound() {
    const inner = this.#inner;
    let opened: WritableStreamDefaultWriter<Uint8Array> | undefined;
    const writer = () => opened ??= inner.writable.getWriter();
    const drained = Promise.withResolvers<void>();
    drained.promise.catch(ignore);
    let isOver = false;
    const fail = (error: unknown) => {
      isOver = chain.isBroken = true;
      // Otherwise the end of the readable could arrive first, and pass for a clean one.
      this.#failure ??= error;
      drained.reject(error);
      chain.close();
    };
    const finish = async (cutoff: Cutoff = "end") => {
      if (cutoff === "mute") return;
      if (cutoff === "end") return await writer().close();
      if (cutoff === "close") {
        await writer().close();
        await delivered(inner, CLOSE_WAIT_MS);
        return this.#endReadable(cutoff);
      }
      this.#failure = cutoff;
      await resetAfterDelivery(inner);
      // If the peer has already ended, the reset is reported by the next write instead.
      this.#endReadable(cutoff);
      throw cutoff;
    };
    const chain: Chain = new Chain({
      framing: inner.framing,
      write: (chunk) => {
        this.#writtenAt = performance.now();
        return writer().write(chunk).then(() => recycle(chunk), fail);
      },
      end: (cutoff) => {
        isOver = true;
        finish(cutoff).then(() => {
          drained.resolve();
          chain.close();
        }, fail);
      },
    });
    const openWritable = () =>
      new WritableStream<Uint8Array>({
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
    return { chain, openWritable };
  }
}
