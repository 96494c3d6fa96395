// The TransformStream that addresses a peer's chunks, and what writes them out.
import { originOf, recycle, withOrigin } from "../base/chunk.ts";
import type { Peer } from "./peer.ts";

export interface Switchboard {
  /** Who hears this peer now, or nothing if its data must be held. */
  listenersOf(source: Peer): Peer[] | undefined;
  /** Resolves to true if the chunk just sent must be held for someone else. */
  bounced?(source: Peer, listeners: Peer[]): Promise<boolean>;
  count(source: Peer, listeners: Peer[], bytes: number): void;
  /** How much to read from a held peer, so as to notice that it has gone. */
  readonly readAhead?: QueuingStrategy<Uint8Array>;
}

interface Delivery {
  readonly chunk: Uint8Array;
  readonly listeners: Peer[];
}

function send(source: Peer, chunk: Uint8Array, listeners: Peer[]): Promise<unknown> {
  const { endpoint } = source;
  if (listeners.at(-1)?.isLocal && !originOf(chunk)) withOrigin(chunk, endpoint);
  if (listeners.length === 1) return listeners[0].send(chunk, endpoint.framing);
  return Promise.all(listeners.map((listener) => listener.send(chunk, endpoint.framing)));
}

/** Carries the chunks of one source, in order. Once it is empty it can serve another. */
export class Lane {
  /** Whose chunks are in it, while any are. */
  source?: Peer;
  readonly #board: Switchboard;
  readonly #onEmpty: (lane: Lane) => void;
  readonly #entry: WritableStreamDefaultWriter<Uint8Array>;
  readonly #exit: ReadableStreamDefaultReader<Delivery>;
  #chunks = 0;
  #emptied?: () => void;

  constructor(board: Switchboard, onEmpty: (lane: Lane) => void) {
    this.#board = board;
    this.#onEmpty = onEmpty;
    const router = new TransformStream<Uint8Array, Delivery>({
      transform: (chunk, controller) => this.#address(chunk, controller),
    }, board.readAhead);
    this.#entry = router.writable.getWriter();
    this.#exit = router.readable.getReader();
    this.#exit.read().then(this.#deliver);
  }

  /** Owns the chunk. The result settles when there is room for another. */
  carry(source: Peer, chunk: Uint8Array): Promise<void> | void {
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
    chunk: Uint8Array,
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
    const [source, board] = [this.source!, this.#board];
    const { chunk } = value!;
    let { listeners } = value!;
    board.count(source, listeners, chunk.length);
    source.delivering = true;
    await send(source, chunk, listeners);
    while (board.bounced && await board.bounced(source, listeners)) {
      source.delivering = false;
      listeners = (await this.#untilHeard(source)).filter((listener) => !listener.isLocal);
      source.delivering = true;
      await send(source, chunk, listeners);
    }
    source.delivering = false;
    recycle(chunk);
    if (--this.#chunks === 0) this.#release();
    // In a loop, the waiting frame would keep the last chunk and its peers alive.
    this.#exit.read().then(this.#deliver);
  };

  #release(): void {
    this.#emptied?.();
    this.source = this.#emptied = undefined;
    this.#onEmpty(this);
  }
}
