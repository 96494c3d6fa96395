// A user of the relay, and how much of it they have in use.
import type { Address } from "../../net/address/address.ts";
import { Refusal } from "../../tunnel/link/handshake.ts";

/** One line of the users file. */
export interface User {
  /** Those who share the relay's own token have none. */
  readonly name?: string;
  readonly token: string;
  /** Nobody else may have these. */
  readonly names: readonly string[];
  readonly ports: readonly number[];
  /** Beside what the relay lets everyone reach. */
  readonly reach: readonly Address[];
  readonly maxTunnels?: number;
  readonly maxVisitors?: number;
}

/** All who share the relay's own token. */
export const sharing = (token: string): User => ({ token, names: [], ports: [], reach: [] });

/** A service is a port, a name or a target of `forward --via`. */
export type Resource = "services" | "visitors" | "data links";
export type Allowances = Readonly<Partial<Record<Resource, number>>>;

/** It lasts for as long as the user's name and token stay the same. */
export class Account {
  readonly #used = { services: 0, visitors: 0 };
  /** What the visitors of its tunnels that have closed sent, and were sent. */
  readonly pastBytes = { up: 0, down: 0 };
  #isRemoved = false;

  /** `usual` holds where the user's line says nothing. */
  constructor(public user: User, readonly usual: Allowances = {}) {}

  get name(): string | undefined {
    return this.user.name;
  }

  get isRemoved(): boolean {
    return this.#isRemoved;
  }

  remove(): void {
    this.#isRemoved = true;
  }

  refuseIfRemoved(): void {
    if (this.#isRemoved) throw new Refusal("forbidden", "its users file no longer has this token");
  }

  /** The shared token stands for a whole team, so only the relay's own limits hold for it. */
  most(resource: Resource): number {
    const { name, maxTunnels, maxVisitors } = this.user;
    if (name === undefined) return Infinity;
    const own = { services: maxTunnels, visitors: maxVisitors, "data links": undefined };
    return own[resource] ?? this.usual[resource] ?? Infinity;
  }

  /** Throws a `Refusal` at the limit. The result gives the resource back, and may be called twice. */
  take(resource: "services" | "visitors"): () => void {
    const most = this.most(resource);
    if (this.#used[resource] >= most) {
      throw new Refusal("full", `${this.name} is at the limit on ${resource}, which is ${most}`);
    }
    this.#used[resource]++;
    let isTaken = true;
    return () => {
      if (isTaken) this.#used[resource]--;
      isTaken = false;
    };
  }
}
