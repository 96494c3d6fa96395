// The TransformStream that addresses a peer's chunks, and what writes them out.
import { originOf, release, withOrigin } from "../base/chunk.ts";
import { type Cargo, isChunk } from "../base/batch.ts";
import type { Peer } from "./peer.ts";

export interface Switchboard {
  /** Who hears this peer now, or nothing if its data must be held. */
  listenersOf(source: Peer): Peer[] | undefined;
  /** Resolves to true if the chunk just sent must be held for someone else. */
  bounced?(source: Peer, listeners: Peer[]): Promise<boolean>;
  count(source: Peer, listeners: Peer[], bytes: number, chunks: number): void;
  /** How much to read from a held peer, so as to notice that it has gone. */
  readonly readAhead?: QueuingStrategy<Cargo>;
}

interface Delivery {
  readonly chunk: Cargo;
  readonly listeners: Peer[];
}

function send(source: Peer, chunk: Cargo, listeners: Peer[]): Promise<unknown> {
  const { endpoint } = source;
  if (listeners.at(-1)?.isLocal && isChunk(chunk) && !originOf(chunk)) withOrigin(chunk, endpoint);
  if (listeners.length === 1) return listeners[0].send(chunk, endpoint.framing);
  return Promise.all(listeners.map((listener) => listener.send(chunk, endpoint.framing)));
}

/** Carries the chunks of one source, in order. Once it is empty it can serve another. */
export class Lane {
  /** Whose chunks are in it, while any are. */
  source?: Peer;
  readonly #board: Switchboard;
  readonly #onEmpty: (lane: Lane) => void;
  readonly #entry: WritableStreamDefaultWriter<Cargo>;
  readonly #exit: ReadableStreamDefaultReader<Delivery>;
  #chunks = 0;
  #emptied?: () => void;

  constructor(board: Switchboard, onEmpty: (lane: Lane) => void) {
    this.#board = board;
    this.#onEmpty = onEmpty;
    const router = new TransformStream<Cargo, Delivery>({
      transform: (chunk, controller) => this.#address(chunk, controller),
    }, board.readAhead);
    this.#entry = router.writable.getWriter();
    this.#exit = router.readable.getReader();
    this.#exit.read().then(this.#deliver);
  }

  /** Owns the chunk. The result settles when there is room for another. */
  carry(source: Peer, chunk: Cargo): Promise<void> | void {
    this.source = source;
    this.#chunks++;
    // Not `ready`, which could come to wait on the next source to use the lane.
    const addressed = this.#entry.write(chunk);
    if (this.#entry.desiredSize! <= 0) return addressed;
  }

  /** For its source, to wait until every chunk has been delivered. */
  untilEmpty(): Promise<void> {
    return new Promise((resolve) => this.#emptied = resolve);
  }

  /** Runs only once the chunk before has been delivered. */
  #address(
    chunk: Cargo,
    controller: TransformStreamDefaultController<Delivery>,
  ): Promise<void> | void {
    const source = this.source!;
    source.received += chunk.length;
    source.lastActive = performance.now();
    const listeners = this.#board.listenersOf(source);
    if (listeners) return controller.enqueue({ chunk, listeners });
    return this.#untilHeard(source).then((listeners) => controller.enqueue({ chunk, listeners }));
  }

  async #untilHeard(source: Peer): Promise<Peer[]> {
    while (true) {
      const listeners = this.#board.listenersOf(source);
      if (listeners) return listeners;
      await source.untilWoken();
    }
  }

  /** Waits for the slowest listener, which is all the backpressure there is, then frees the chunk. */
  readonly #deliver = async ({ value }: ReadableStreamReadResult<Delivery>): Promise<void> => {
    const source = this.source!;
    const { chunk, listeners } = value!;
    const board = this.#board;
    board.count(source, listeners, chunk.length, isChunk(chunk) ? 1 : chunk.count);
    source.delivering = true;
    if (
      !board.bounced && (isChunk(chunk) || (listeners.length === 1 && listeners[0].takes(chunk)))
    ) {
      await send(source, chunk, listeners);
      release(chunk);
    } else await this.#deliverEach(isChunk(chunk) ? [chunk] : chunk.unpack(), listeners);
    source.delivering = false;
    if (--this.#chunks === 0) this.#release();
    // In a loop, the waiting frame would keep the last chunk and its peers alive.
    this.#exit.read().then(this.#deliver);
  };

  async #deliverEach(chunks: Uint8Array[], audience: Peer[]): Promise<void> {
    const [source, board] = [this.source!, this.#board];
    for (const chunk of chunks) {
      let listeners = audience;
      await send(source, chunk, listeners);
      while (board.bounced && await board.bounced(source, listeners)) {
        source.delivering = false;
        audience = await this.#untilHeard(source);
        listeners = audience.filter((listener) => !listener.isLocal);
        source.delivering = true;
        await send(source, chunk, listeners);
      }
      release(chunk);
    }
  }

  #release(): void {
    this.#emptied?.();
    this.source = this.#emptied = undefined;
    this.#onEmpty(this);
  }
}
