// Decides which faults fall on which endpoint, and keeps that true as they change.
import type { Endpoint } from "../base/endpoint.ts";
import { seededRandom } from "../base/random.ts";
import { onAbort } from "../base/time.ts";
import type { Fault, Scope } from "./fault.ts";
import { Faulted, type Shared } from "./staged.ts";

export type { Fault } from "./fault.ts";

/** A `client` or `target` is one end of a pair; a `peer` talks with this side or a hub. */
export type Role = "client" | "target" | "peer" | "input";

const SCOPES: Record<Role, readonly [inbound: Scope[], outbound: Scope[]]> = {
  client: [["up", "both", "received"], []],
  target: [["down", "both", "received"], []],
  peer: [["down", "both", "received"], ["up", "both"]],
  input: [["input"], []],
};
const ROLES = Object.keys(SCOPES);
/** Seeds for the choices that are made once for a whole connection. */
const [CHANCE, ADMISSION] = [-1, -2];

/** A fault that is in force. */
export interface Placed {
  readonly fault: Fault;
  /** Its part of the seed, which a change of its settings keeps. */
  readonly number: number;
  /** Wakes the clients that it is keeping waiting. */
  readonly waiting: Set<AbortController>;
}

interface Member {
  readonly role: Role;
  /** How many of that role came before it. */
  readonly number: number;
}

/** The faults of one listener or conversation, and the open endpoints that they act on. */
export class FaultSet {
  readonly #placed: Placed[] = [];
  readonly #members = new Map<Faulted, Member>();
  readonly #counts = { client: 0, target: 0, peer: 0, input: 0, admitted: 0, faults: 0 };

  constructor(faults: readonly Fault[], readonly seed: number) {
    for (const fault of faults) this.add(fault);
  }

  /** Adds a fault after the others, or in place of `old`. Open connections have it on return. */
  add(fault: Fault, old?: Placed): Placed {
    const placed: Placed = {
      fault,
      number: old?.number ?? this.#counts.faults++,
      waiting: new Set(),
    };
    if (old) this.#placed[this.#placed.indexOf(old)] = placed;
    else this.#placed.push(placed);
    for (const [faulted, member] of this.#members) this.#apply(placed, faulted, member, old);
    if (old) this.#withdraw(old);
    return placed;
  }

  remove(placed: Placed): void {
    this.#placed.splice(this.#placed.indexOf(placed), 1);
    this.#withdraw(placed);
  }

  /** Resolves when a new client may be served, and rejects if it is to be turned away. */
  async admit(stopping: AbortSignal): Promise<void> {
    const client = this.#counts.admitted++;
    for (const { number } of this.#placed.filter(({ fault }) => fault.admit)) {
      const current = () => this.#placed.find((each) => each.number === number);
      // A client that was waiting when the fault was changed meets the new settings.
      for (let met, placed; (placed = current()) && placed !== met; met = placed) {
        await this.#meet(placed, client, stopping);
      }
    }
  }

  async #meet(placed: Placed, client: number, stopping: AbortSignal): Promise<void> {
    if (!placed.fault.admit || !this.#falls(placed, client)) return;
    const lifted = new AbortController();
    const withdraw = onAbort(stopping, () => lifted.abort());
    placed.waiting.add(lifted);
    try {
      const random = seededRandom(this.seed, ADMISSION, client, placed.number);
      await placed.fault.admit(random, lifted.signal);
    } finally {
      withdraw();
      placed.waiting.delete(lifted);
    }
  }

  /** For faults that never change: an endpoint that none of them concerns is left as it is. */
  inject(endpoint: Endpoint, role: Role): Endpoint {
    const scopes = SCOPES[role].flat();
    if (!this.#placed.some(({ fault }) => fault.start && scopes.includes(fault.scope))) {
      return endpoint;
    }
    return this.#join(endpoint, role, { clientEnded: Promise.withResolvers() });
  }

  injectPair(client: Endpoint, target: Endpoint): [Faulted, Faulted] {
    const shared: Shared = { clientEnded: Promise.withResolvers() };
    return [this.#join(client, "client", shared), this.#join(target, "target", shared)];
  }

  #join(endpoint: Endpoint, role: Role, shared: Shared): Faulted {
    const hasOutbound = this.#placed.some(({ fault }) => SCOPES[role][1].includes(fault.scope));
    const faulted = new Faulted(endpoint, shared, role !== "target", hasOutbound);
    const member = { role, number: this.#counts[role]++ };
    this.#members.set(faulted, member);
    faulted.onClosed = () => this.#members.delete(faulted);
    for (const placed of this.#placed) this.#apply(placed, faulted, member);
    return faulted;
  }

  /** Both ends of a connection have the same number, and so get the same answer. */
  #falls({ fault, number }: Placed, connection: number): boolean {
    return fault.chance === 1 ||
      seededRandom(this.seed, CHANCE, connection, number)() < fault.chance;
  }

  #apply(placed: Placed, faulted: Faulted, { role, number }: Member, old?: Placed): void {
    const { start, scope } = placed.fault;
    if (!start || !this.#falls(placed, number)) return;
    [faulted.inbound, faulted.outbound].forEach((chain, direction) => {
      if (!SCOPES[role][direction].includes(scope)) return;
      const random = seededRandom(this.seed, ROLES.indexOf(role), number, direction, placed.number);
      chain?.add(placed, start, random, old);
    });
  }

  #withdraw(placed: Placed): void {
    for (const lifted of placed.waiting) lifted.abort();
    for (const { inbound, outbound } of this.#members.keys()) {
      inbound.remove(placed);
      outbound?.remove(placed);
    }
  }
}
