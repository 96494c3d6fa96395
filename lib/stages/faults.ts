// Puts faults on connections as stages, and updates open connections when the faults change.
import type { Endpoint } from "../base/endpoint.ts";
import { seededRandom } from "../base/random.ts";
import { onAbort } from "../base/time.ts";
import { type Chain, RunningStage } from "./chain.ts";
import type { Fault, Scope } from "./fault.ts";
import type { FaultState } from "./fault_kinds/kind.ts";
import { StagedEndpoint } from "./staged.ts";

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
  /** Part of the seed of its choices. It is kept when the fault's settings change. */
  readonly number: number;
  /** One for each new client that it is holding back. Aborting lets the client go on. */
  readonly waiting: Set<AbortController>;
}

/** One direction of a connection. All but `chain` is part of the seed of its faults. */
interface Direction {
  readonly chain: Chain;
  readonly role: Role;
  /** How many endpoints of that role came before it. */
  readonly number: number;
  /** 0 for what that endpoint sends, and 1 for what it is sent. */
  readonly side: 0 | 1;
}

interface Connection {
  readonly directions: readonly [Direction, Direction];
  readonly clientEnded: Promise<void>;
  running?: Map<Placed, { stage: RunningStage; states: (FaultState | undefined)[] }>;
}

/** The faults of one listener or conversation, and the open connections that they act on. */
export class FaultSet {
  readonly #placed: Placed[] = [];
  readonly #connections = new Set<Connection>();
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
    for (const connection of this.#connections) this.#apply(placed, connection, old);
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
    const staged = new StagedEndpoint(endpoint);
    const number = this.#counts[role]++;
    this.#join([staged], role === "target" ? undefined : staged, [
      { chain: staged.inbound, role, number, side: 0 },
      { chain: staged.outbound, role, number, side: 1 },
    ]);
    return staged;
  }

  /** Both directions are faulted as they are read, so that writes keep their fast path. */
  injectPair(client: Endpoint, target: Endpoint): [StagedEndpoint, StagedEndpoint] {
    const [near, far] = [new StagedEndpoint(client), new StagedEndpoint(target)];
    this.#join([near, far], near, [
      { chain: near.inbound, role: "client", number: this.#counts.client++, side: 0 },
      { chain: far.inbound, role: "target", number: this.#counts.target++, side: 0 },
    ]);
    return [near, far];
  }

  #join(
    ends: readonly StagedEndpoint[],
    client: StagedEndpoint | undefined,
    directions: Connection["directions"],
  ): void {
    const clientEnded = new Promise<void>((resolve) => client && (client.onEnded = resolve));
    const connection: Connection = { directions, clientEnded };
    this.#connections.add(connection);
    const open = new Set(ends);
    for (const end of ends) {
      end.onClosed = () =>
        open.delete(end) && open.size === 0 && this.#connections.delete(connection);
    }
    for (const placed of this.#placed) this.#apply(placed, connection);
  }

  /** Both ends of a connection have the same number, and so get the same answer. */
  #falls({ fault, number }: Placed, connection: number): boolean {
    return fault.chance === 1 ||
      seededRandom(this.seed, CHANCE, connection, number)() < fault.chance;
  }

  /** Starts the fault on a connection, in place of `old` if that is running there. */
  #apply(placed: Placed, connection: Connection, old?: Placed): void {
    const { start, scope } = placed.fault;
    const { directions, clientEnded } = connection;
    if (!start || !this.#falls(placed, directions[0].number)) return;
    const previous = old && connection.running?.get(old);
    const states = directions.map(({ role, number, side }, at): FaultState | undefined => {
      if (!SCOPES[role][side].includes(scope)) return undefined;
      const random = seededRandom(this.seed, ROLES.indexOf(role), number, side, placed.number);
      return { random, clientEnded, counted: previous?.states[at]?.counted ?? 0 };
    });
    const stage = new RunningStage(
      (inbound, outbound) => ({
        inbound: states[0] && start(inbound, states[0]),
        outbound: states[1] && start(outbound, states[1]),
      }),
      [directions[0].chain, directions[1].chain],
      previous?.stage ?? ["back", "back"],
    );
    if (previous) connection.running!.delete(old!);
    (connection.running ??= new Map()).set(placed, { stage, states });
  }

  #withdraw(placed: Placed): void {
    for (const lifted of placed.waiting) lifted.abort();
    for (const { running } of this.#connections) {
      running?.get(placed)?.stage.remove();
      running?.delete(placed);
    }
  }
}
