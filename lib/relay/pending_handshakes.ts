import { Failure } from "../base/errors.ts";
import { sourceOf } from "../base/ip.ts";
import { withDeadline } from "../base/time.ts";

const DEADLINE_MS = 10_000;

interface Guest {
  readonly source: string;
  readonly eviction: AbortController;
  /** Whether it is through TLS. */
  secured: boolean;
}

/**
 * Holds the connections that have yet to prove anything, each for a limited time. When it is
 * full a newcomer still gets in, at the cost of the source that has the most.
 */
export class PendingHandshakes {
  readonly #guests = new Set<Guest>();
  readonly #counts = new Map<string, number>();

  constructor(readonly capacity: number, readonly what = "handshakes") {}

  /** Runs the handshake of a client from `host`, until it is done, too late or displaced. */
  async admit<Result>(
    host: string,
    handshake: (signal: AbortSignal, onSecured: () => void) => Promise<Result>,
    deadline = DEADLINE_MS,
  ): Promise<Result> {
    if (this.#guests.size >= this.capacity) this.#evict();
    const guest = { source: sourceOf(host), eviction: new AbortController(), secured: false };
    this.#guests.add(guest);
    this.#counts.set(guest.source, (this.#counts.get(guest.source) ?? 0) + 1);
    try {
      const work = (signal: AbortSignal) => handshake(signal, () => guest.secured = true);
      return await withDeadline(deadline, guest.eviction.signal, work);
    } finally {
      this.#remove(guest);
    }
  }

  /** Ends every handshake. */
  clear(reason: Error): void {
    for (const guest of this.#guests) guest.eviction.abort(reason);
  }

  /** Of the busiest source's connections, the oldest goes; but first any that is not through TLS. */
  #evict(): void {
    const most = Math.max(...this.#counts.values());
    const crowd = [...this.#guests].filter(({ source }) => this.#counts.get(source) === most);
    // The newer half may not have had the time.
    const victim = crowd.slice(0, crowd.length >> 1).find(({ secured }) => !secured) ?? crowd[0];
    this.#remove(victim);
    victim.eviction.abort(new Failure(`${this.capacity} ${this.what} at once is the limit`));
  }

  #remove(guest: Guest): void {
    if (!this.#guests.delete(guest)) return;
    const count = this.#counts.get(guest.source)! - 1;
    if (count > 0) this.#counts.set(guest.source, count);
    else this.#counts.delete(guest.source);
  }
}
