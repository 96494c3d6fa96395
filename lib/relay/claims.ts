// Who has a port or a name, and for how long it waits for an owner who was cut off.
import { after } from "../base/time.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import { MAX_TUNNELS } from "../tunnel/protocol.ts";
import type { Account } from "./users/account.ts";

/** A tunnel, as far as a rival for its port or name cares. */
export interface Presence {
  readonly isAway: boolean;
  answers(): Promise<boolean>;
}

/** One user's hold on one service. It counts against that user's limit until it is dropped. */
export class Claim {
  /** The port or the name that it has, as in `tcp 8080` or `name shop`. */
  holds?: string;
  presence?: Presence;
  /** Throws a `Refusal` if the users file, as it is now, does not allow it. */
  check: () => void = () => {};
  /** Aborts when its owner has come back on another connection. */
  readonly replacement = new AbortController();
  readonly #release = new AbortController();
  readonly #drop = new AbortController();
  #cancelHold?: () => void;

  constructor(readonly account: Account) {}

  /** Aborts when it is to take no more visitors. */
  get released(): AbortSignal {
    return this.#release.signal;
  }

  /** Aborts when what it holds is free for others. */
  get dropped(): AbortSignal {
    return this.#drop.signal;
  }

  get isAway(): boolean {
    return this.released.aborted || this.presence?.isAway === true;
  }

  /** Why its user may no longer have it, if that is so. */
  get objection(): Refusal | undefined {
    try {
      this.account.refuseIfRemoved();
      this.check();
    } catch (error) {
      if (error instanceof Refusal) return error;
      throw error;
    }
    return undefined;
  }

  /** Refuses a rival, unless the claim is dropped while its owner is being listened for. */
  async contest(what: string): Promise<void> {
    const answers = !this.isAway && await this.presence?.answers() !== false;
    if (this.dropped.aborted) return;
    if (answers) throw new Refusal("taken", `${what} is taken by another tunnel`);
    throw new Refusal("held", `${what} is being kept for a client that was cut off`);
  }

  /** Stops serving, and keeps the port or the name for its owner for `hold` ms more. */
  release(hold: number): void {
    this.#release.abort();
    if (hold > 0 && !this.dropped.aborted) this.#cancelHold = after(hold, () => this.drop());
    else this.drop();
  }

  drop(): void {
    this.#cancelHold?.();
    this.#release.abort();
    this.#drop.abort();
  }
}

export class Claims {
  readonly #byOwner = new Map<string, Claim>();
  readonly #byHolding = new Map<string, Claim>();

  get all(): Claim[] {
    return [...this.#byOwner.values()];
  }

  /**
   * Replaces any claim that this user made with the same key, and gives what that one held. Another
   * user's key is worth nothing.
   */
  stake(account: Account, clientKey: Uint8Array): [Claim, earlier: string | undefined] {
    const owner = `${clientKey.toHex()} ${account.name ?? ""}`;
    const earlier = this.#byOwner.get(owner);
    earlier?.drop();
    earlier?.replacement.abort();
    if (this.#byOwner.size >= MAX_TUNNELS) {
      throw new Refusal("full", `it has ${MAX_TUNNELS} services, which is its limit`);
    }
    const [giveBack, claim] = [account.take("services"), new Claim(account)];
    this.#byOwner.set(owner, claim);
    claim.dropped.addEventListener("abort", () => {
      giveBack();
      this.#byOwner.delete(owner);
      this.#vacate(claim);
    });
    return [claim, earlier?.holds];
  }

  /** Nobody else may hold it. */
  assign(claim: Claim, holding: string): void {
    if (claim.dropped.aborted) throw new Refusal("held", "another request had the same key");
    this.#vacate(claim);
    this.#byHolding.set(claim.holds = holding, claim);
  }

  holderOf(holding: string): Claim | undefined {
    return this.#byHolding.get(holding);
  }

  #vacate({ holds }: Claim): void {
    if (holds !== undefined) this.#byHolding.delete(holds);
  }
}
