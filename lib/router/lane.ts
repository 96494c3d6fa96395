import { originOf, release, withOrigin } from "../base/chunk.ts";
import { type ChunkOrBatch, isChunk } from "../base/batch.ts";
import { runningTime } from "../base/time.ts";
import type { Peer } from "./peer.ts";

/** What a lane asks of the router. */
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

/**
 * Carries the data of one source, in order: a TransformStream gives each chunk its recipients, and is
 * piped into a WritableStream that sends it to them.
 */
export class Lane {
  /** Whose data it carries. */
  source?: Peer;
  /** It owns what is written to it. */
  readonly entry: WritableStream<ChunkOrBatch>;
  /** Resolves once `entry` is closed and all that was written has been delivered. */
  readonly drained: Promise<void>;
  readonly #board: Switchboard;

  /** `readAhead` says how much may queue at the entry. */
  constructor(board: Switchboard, readAhead?: QueuingStrategy<ChunkOrBatch>) {
    this.#board = board;
    const router = new TransformStream<ChunkOrBatch, Delivery>({
      transform: (chunk, controller) => this.#address(chunk, controller),
    }, readAhead);
    this.entry = router.writable;
    this.drained = router.readable.pipeTo(
      new WritableStream({ write: (delivery) => this.#deliver(delivery) }),
    );
  }

  /** Called after each delivery. */
  protected onDelivered(): void {}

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
  async #deliver({ chunk, recipients }: Delivery): Promise<void> {
    const source = this.source!;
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
    this.onDelivered();
  }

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
}

/** A lane that accelerated sources take turns at. Each has it only while its data is inside. */
export class SharedLane extends Lane {
  readonly #writer = this.entry.getWriter();
  readonly #onEmpty: (lane: SharedLane) => void;
  #inside = 0;
  #emptied?: () => void;

  constructor(board: Switchboard, onEmpty: (lane: SharedLane) => void) {
    super(board, board.readAhead);
    this.#onEmpty = onEmpty;
  }

  /** Takes over the data. The result settles when there is room for more. */
  carry(source: Peer, data: ChunkOrBatch): Promise<void> | void {
    this.source = source;
    this.#inside++;
    // The writer's `ready` will not do: it could come to wait on the lane's next source.
    const addressed = this.#writer.write(data);
    if (this.#writer.desiredSize! <= 0) return addressed;
  }

  /** For its source, to wait until all its data has been delivered. */
  untilEmpty(): Promise<void> {
    return new Promise((resolve) => this.#emptied = resolve);
  }

  protected override onDelivered(): void {
    if (--this.#inside > 0) return;
    this.#emptied?.();
    this.source = this.#emptied = undefined;
    this.#onEmpty(this);
  }
}
