// Gets each peer's data into a lane. A peer has its lane to itself while any of its data is inside,
// so a stalled peer holds up no other.
import type { ChunkOrBatch } from "../base/batch.ts";
import { Lane, SharedLane, type Switchboard } from "./lane.ts";
import type { Peer } from "./peer.ts";

const MAX_SPARE_LANES = 128;
/** Aborting a lane would discard the chunks inside, so it is closed even after a failure. */
const LEAVE_OPEN = { preventAbort: true, preventClose: true };

export class Flows {
  readonly #spare: SharedLane[] = [];

  /** `onExhausted` is told that a source will send no more, with a `failure` if it broke. */
  constructor(
    readonly board: Switchboard,
    readonly onExhausted: (source: Peer, failure: unknown) => void,
  ) {}

  /** Resolves once all that the source sent has been delivered, even if it then failed. */
  run(source: Peer): Promise<void> {
    return source.batchReader ? this.#feedBatches(source) : this.#pipe(source);
  }

  /** The engine's own path: the endpoint's readable is piped into a lane of its own. */
  async #pipe(source: Peer): Promise<void> {
    const lane = new Lane(this.board);
    lane.source = source;
    const entry = this.#withReadAhead(lane.entry);
    const piped = source.endpoint.readable.pipeTo(entry, LEAVE_OPEN);
    this.onExhausted(source, await piped.catch((error) => error));
    await Promise.all([entry.close(), lane.drained]);
  }

  /** A pipe ends only once its writes have settled, so data that is held must queue before the lane. */
  #withReadAhead(entry: WritableStream<ChunkOrBatch>): WritableStream<ChunkOrBatch> {
    if (!this.board.readAhead) return entry;
    const queue = new TransformStream<ChunkOrBatch, ChunkOrBatch>({}, {}, this.board.readAhead);
    queue.readable.pipeTo(entry);
    return queue.writable;
  }

  /** The accelerated path: a lane is taken from a pool when data comes, so an idle peer has none. */
  async #feedBatches(source: Peer): Promise<void> {
    const reader = source.batchReader!;
    let lane: SharedLane | undefined;
    let failure: unknown;
    try {
      for (let read; !(read = await reader.read()).done;) {
        if (lane?.source !== source) {
          lane = this.#spare.pop() ?? new SharedLane(this.board, this.#keep);
        }
        await lane.carry(source, read.value!);
      }
    } catch (error) {
      failure = error;
    }
    this.onExhausted(source, failure);
    if (lane?.source === source) await lane.untilEmpty();
  }

  readonly #keep = (lane: SharedLane): void => {
    if (this.#spare.length < MAX_SPARE_LANES) this.#spare.push(lane);
  };
}
