import type { Endpoint } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import { endpointOver, type Halves, halvesOf } from "../../local/halves.ts";

type Read = PromiseWithResolvers<Uint8Array | null>;

/** One endpoint that many clients use at once. Each chunk from it goes to one of them. */
export class Shared {
  readonly #halves: Halves;
  /** In the order that they asked. */
  readonly #waiting = new Set<Read>();
  #reading?: Promise<void>;
  /** What was read for a client that has since left. */
  #held?: Uint8Array | null;

  constructor(readonly endpoint: Endpoint, readonly onFailure: (error: unknown) => void) {
    this.#halves = halvesOf(endpoint);
  }

  /** Closing the result, or half of it, leaves the shared one as it is. */
  borrow(): Endpoint {
    const { protocol, framing, local, remote } = this.endpoint;
    let read: Read | undefined;
    return endpointOver(protocol, {
      read: () => {
        this.#waiting.add(read = Promise.withResolvers());
        this.#serve();
        return read.promise;
      },
      write: (chunk) => this.#halves.write(chunk).catch(this.onFailure),
      closeWrite: ignore,
    }, { framing, local, remote, close: () => void this.#waiting.delete(read!) });
  }

  #serve(): void {
    for (const read of this.#waiting) {
      if (this.#held === undefined) break;
      this.#waiting.delete(read);
      read.resolve(this.#held);
      if (this.#held) this.#held = undefined;
    }
    if (this.#waiting.size === 0) return;
    this.#reading ??= this.#halves.read().then((chunk) => {
      [this.#held, this.#reading] = [chunk, undefined];
      this.#serve();
    }, this.onFailure);
  }
}
