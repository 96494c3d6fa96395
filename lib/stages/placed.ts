import { seededRandom } from "../base/random.ts";
import type { Fault } from "./fault.ts";

/** Sets the seed of a fault's `chance` apart from the seeds of its other choices. */
const CHANCE = -1;

/** A fault that is in force, with its counts across all connections. */
export class Placed {
  /** How many requests or connections it has acted on. */
  strikes = 0;
  isLifted = false;
  /** One for each new client that it is holding back. Aborting lets the client go on. */
  readonly waiting = new Set<AbortController>();
  #offered = 0;
  #picked = 0;

  /** `number` is part of the seed of its choices. It is kept when the fault's settings change. */
  constructor(readonly fault: Fault, readonly number: number, readonly seed: number) {}

  /** Whether it takes the next request or connection. The same `index` has the same luck. */
  picks(index = this.#offered): boolean {
    const { skip, times, chance } = this.fault;
    if (this.#offered++ < skip || this.#picked >= times) return false;
    if (chance < 1 && seededRandom(this.seed, CHANCE, index, this.number)() >= chance) return false;
    this.#picked++;
    return true;
  }

  /** A function that adds one to `strikes`, however often it is called. */
  strikeOnce(): () => void {
    let hasStruck = false;
    return () => {
      if (!hasStruck) this.strikes++;
      hasStruck = true;
    };
  }
}
