// The TransformStream that addresses a peer's chunks, and what writes them out.
import { originOf, release, withOrigin } from "../base/chunk.ts";
import { type ChunkOrBatch, isChunk } from "../base/batch.ts";
import { runningTime } from "../base/time.ts";
import type { Peer } from "./peer.ts";

export interface Switchboard {
  /** Who hears this peer now, or nothing if its data must be held. */
  recipientsOf(source: Peer): Peer[] | undefined;
  /** Resolves to true if the chunk just sent must be held for someone else. */
  bounced?(source: Peer, recipients: Peer[]): Promise<boolean>;
  count(source: Peer, recipients: Peer[], bytes: number, chunks: number): void;
  /** How much to read from a held peer, so as to notice that it has gone. */
  readonly readAhead?: QueuingStrategy<ChunkOrBatch>;
}

interface Delivery {
  readonly chunk: ChunkOrBatch;
  readonly recipients: Peer[];
}

function send(source: Peer, chunk: ChunkOrBatch, recipients: Peer[]): Promise<unknown> {
  const { endpoint } = source;
  if (recipients.at(-1)?.isLocal && isChunk(chunk) && !originOf(chunk)) withOrigin(chunk, endpoint);
  if (recipients.length === 1) return recipients[0].send(chunk, endpoint.framing);
  return Promise.all(recipients.map((recipient) => recipient.send(chunk, endpoint.framing)));
}

/** Carries the chunks of one source, in order. Once it is empty it can serve another. */
export class Lane {
  /** Whose chunks are in it, while any are. */
  source?: Peer;
  readonly #board: Switchboard;
  readonly #onEmpty: (lane: Lane) => void;
  readonly #entry: WritableStreamDefaultWriter<ChunkOrBatch>;
  readonly #exit: ReadableStreamDefaultReader<Delivery>;
  #chunks = 0;
  #emptied?: () => void;

  constructor(board: Switchboard, onEmpty: (lane: Lane) => void) {
    this.#board = board;
    this.#onEmpty = onEmpty;
    const router = new TransformStream<ChunkOrBatch, Delivery>({
      transform: (chunk, controller) => this.#address(chunk, controller),
    }, board.readAhead);
    this.#entry = router.writable.getWriter();
    this.#exit = router.readable.getReader();
    this.#exit.read().then(this.#deliver);
  }

  /** Owns the chunk. The result settles when there is room for another. */
  carry(source: Peer, chunk: ChunkOrBatch): Promise<void> | void {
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
    chunk: ChunkOrBatch,
    controller: TransformStreamDefaultController<Delivery>,
  ): Promise<void> | void {
    const source = this.source!;
    source.undelivered++;
    source.received += chunk.length;
    source.lastActive = runningTime();
    const recipients = this.#board.recipientsOf(source);
    if (recipients) return controller.enqueue({ chunk, recipients });
    return this.#untilHeard(source).then((recipients) => controller.enqueue({ chunk, recipients }));
  }

  async #untilHeard(source: Peer): Promise<Peer[]> {
    while (true) {
      const recipients = this.#board.recipientsOf(source);
      if (recipients) return recipients;
      await source.untilWoken();
    }
  }

  /** Waits for the slowest recipient, which is all the backpressure there is, then frees the chunk. */
  readonly #deliver = async ({ value }: ReadableStreamReadResult<Delivery>): Promise<void> => {
    const source = this.source!;
    const { chunk, recipients } = value!;
    const board = this.#board;
    board.count(source, recipients, chunk.length, isChunk(chunk) ? 1 : chunk.count);
    source.delivering = true;
    if (
      !board.bounced && (isChunk(chunk) || (recipients.length === 1 && recipients[0].takes(chunk)))
    ) {
      await send(source, chunk, recipients);
      release(chunk);
    } else await this.#deliverEach(isChunk(chunk) ? [chunk] : chunk.unpack(), recipients);
    source.delivering = false;
    source.undelivered--;
    if (--this.#chunks === 0) this.#release();
    // In a loop, the waiting frame would keep the last chunk and its peers alive.
    this.#exit.read().then(this.#deliver);
  };

  async #deliverEach(chunks: Uint8Array[], audience: Peer[]): Promise<void> {
    const [source, board] = [this.source!, this.#board];
    for (const chunk of chunks) {
      let recipients = audience;
      await send(source, chunk, recipients);
      while (board.bounced && await board.bounced(source, recipients)) {
        source.delivering = false;
        audience = await this.#untilHeard(source);
        recipients = audience.filter((recipient) => !recipient.isLocal);
        source.delivering = true;
        await send(source, chunk, recipients);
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
