// Who has a port or a name, and for how long it waits for an owner who was cut off.
import { after, onAbort } from "../base/time.ts";
import { Refusal } from "../tunnel/link/handshake.ts";

export const MAX_TUNNELS = 1_000;

/** A tunnel, as far as a rival for its address cares. */
export interface Presence {
  readonly isAway: boolean;
  answers(): Promise<boolean>;
}

/** A claim that was granted. */
export interface Holding {
  /** Aborts when its owner has come back on another connection. */
  readonly replaced: AbortSignal;
  heldBy(tunnel: Presence): void;
  /** Stops serving, and keeps the address for its owner for `hold` ms more. */
  release(hold: number): void;
}

export class Claim<PublicAddress> {
  readonly replacement = new AbortController();
  #presence?: Presence;
  #cancelHold?: () => void;
  #dropped = false;

  constructor(readonly address: PublicAddress, readonly onDrop: () => void) {}

  get isAway(): boolean {
    return this.#cancelHold !== undefined || this.#presence?.isAway === true;
  }

  /** `stopServing` may be called twice. */
  holding(stopServing: () => void): Holding {
    onAbort(this.replacement.signal, stopServing);
    return {
      replaced: this.replacement.signal,
      heldBy: (tunnel) => this.#presence = tunnel,
      release: (hold) => {
        stopServing();
        if (hold > 0) this.#cancelHold = after(hold, () => this.drop());
        else this.drop();
      },
    };
  }

  /** Refuses a rival, unless the address falls free while the owner is being listened for. */
  async contest(what: string): Promise<void> {
    const answers = !this.isAway && await this.#presence?.answers() !== false;
    if (this.#dropped) return;
    if (answers) throw new Refusal("taken", `${what} is taken by another tunnel`);
    throw new Refusal("held", `${what} is being kept for a client that was cut off`);
  }

  drop(): void {
    this.#cancelHold?.();
    if (!this.#dropped) this.onDrop();
    this.#dropped = true;
  }
}

export class Claims<PublicAddress> {
  readonly #byOwner = new Map<string, Claim<PublicAddress>>();

  constructor(readonly plural: string) {}

  /** Replaces any claim that has the same key, and gives that one's address too. */
  stake(
    clientKey: Uint8Array,
    address: PublicAddress,
  ): [Claim<PublicAddress>, PublicAddress | undefined] {
    const owner = clientKey.toHex();
    const earlier = this.#byOwner.get(owner);
    earlier?.drop();
    earlier?.replacement.abort();
    if (this.#byOwner.size >= MAX_TUNNELS) {
      throw new Refusal("full", `it has ${MAX_TUNNELS} ${this.plural}, which is its limit`);
    }
    const claim = new Claim(address, () => this.#byOwner.delete(owner));
    this.#byOwner.set(owner, claim);
    return [claim, earlier?.address];
  }

  find(test: (claim: Claim<PublicAddress>) => boolean): Claim<PublicAddress> | undefined {
    return this.#byOwner.values().find(test);
  }
}
