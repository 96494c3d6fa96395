// Each peer's data on its way to its recipients. A peer with data under way has a lane to itself, so
// that a stalled one holds up nobody else. An idle one has none, which saves a third of its memory.
//
// Lanes are fed by hand, since `pipeTo` would discard the chunks inside when the source fails.
import { Lane, type Switchboard } from "./lane.ts";
import type { Peer } from "./peer.ts";

const MAX_SPARE_LANES = 128;

export class Flows {
  readonly #spare: Lane[] = [];

  /** `onExhausted` is told that a source will send no more, with a `failure` if it broke. */
  constructor(
    readonly board: Switchboard,
    readonly onExhausted: (source: Peer, failure: unknown) => void,
  ) {}

  readonly #keep = (lane: Lane): void => {
    if (this.#spare.length < MAX_SPARE_LANES) this.#spare.push(lane);
  };

  /** Resolves once all that the source sent has been delivered, even if it then failed. */
  async run(source: Peer): Promise<void> {
    const { endpoint, batchReader } = source;
    const reader = batchReader ?? endpoint.readable.getReader();
    let lane: Lane | undefined;
    let failure: unknown;
    try {
      for (let read; !(read = await reader.read()).done;) {
        if (!read.value) continue;
        if (lane?.source !== source) lane = this.#spare.pop() ?? new Lane(this.board, this.#keep);
        await lane.carry(source, read.value);
      }
    } catch (error) {
      failure = error;
    }
    this.onExhausted(source, failure);
    if (lane?.source === source) await lane.untilEmpty();
  }
}
