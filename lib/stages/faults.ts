// Decides which faults go on which connections, and updates open ones when the faults change.
import type { Endpoint } from "../base/endpoint.ts";
import { seededRandom } from "../base/random.ts";
import { onAbort } from "../base/time.ts";
import type { RequestWatcher } from "./aimed/requests.ts";
import type { Chain } from "./chain.ts";
import type { Fault, Scope } from "./fault.ts";
import { FaultedConnection, type FaultPath, loadDecoders } from "./faulted_connection.ts";
import { Placed } from "./placed.ts";
import { StagedEndpoint } from "./staged.ts";

export type { Fault } from "./fault.ts";
export type { Placed } from "./placed.ts";

/** A `client` or `target` is one end of a pair; a `peer` talks with this side or a hub. */
export type Role = "client" | "target" | "peer" | "input";

const SCOPES: Record<Role, readonly [inbound: Scope[], outbound: Scope[]]> = {
  client: [["up", "both", "received"], []],
  target: [["down", "both", "received"], []],
  peer: [["down", "both", "received"], ["up", "both"]],
  input: [["input"], []],
};
const ROLES = Object.keys(SCOPES);
/** Sets the seed of a fault on new clients apart from the seeds of those on data. */
const ADMISSION = -2;
/** A peer can provoke the decoders' warnings, so only a few different ones are given. */
const MAX_WARNINGS = 16;

/** Follows the requests of every connection, whether or not a fault is aimed at them. */
export interface RequestLog {
  /** How much of each request's body to keep. */
  readonly keepBytes: number;
  /** Gives the watcher for one connection. */
  watch(isDatagram: boolean): RequestWatcher;
}

function pathOf(chain: Chain, role: Role, number: number, side: 0 | 1): FaultPath {
  return { chain, scopes: SCOPES[role][side], seed: [ROLES.indexOf(role), number, side] };
}

/** The faults of one listener or conversation, and the open connections that they act on. */
export class FaultSet {
  /** It sees the connections that open after it is set. */
  log?: RequestLog;
  readonly #placed: Placed[] = [];
  /** Those that are aimed. Connections share this array, so it is changed in place. */
  readonly #aimed: Placed[] = [];
  readonly #connections = new Set<FaultedConnection>();
  readonly #counts = { client: 0, target: 0, peer: 0, input: 0, admitted: 0, faults: 0 };
  readonly #warned = new Set<string>();

  constructor(
    faults: readonly Fault[],
    readonly seed: number,
    readonly warn: (message: string) => void = () => {},
  ) {
    for (const fault of faults) this.add(fault);
  }

  /** Adds a fault after the others, or in place of `old`. Open connections have it on return. */
  add(fault: Fault, old?: Placed): Placed {
    const placed = new Placed(fault, old?.number ?? this.#counts.faults++, this.seed);
    if (fault.warning) this.warn(fault.warning);
    if (fault.isAimed) loadDecoders();
    if (old) this.#placed[this.#placed.indexOf(old)] = placed;
    else this.#placed.push(placed);
    this.#listAimed();
    for (const connection of this.#connections) this.#apply(placed, connection, old);
    if (old) this.#lift(old);
    return placed;
  }

  remove(placed: Placed): void {
    this.#placed.splice(this.#placed.indexOf(placed), 1);
    this.#listAimed();
    this.#lift(placed);
  }

  /** For when the faults' route closes: warns of each that is in force and has never struck. */
  warnOfUnused(): void {
    for (const { fault, strikes } of this.#placed) {
      if (strikes === 0 && !fault.isTranslated) this.warn(`the fault '${fault.text}' never struck`);
    }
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
    if (!placed.fault.admit || !placed.picks(client)) return;
    const lifted = new AbortController();
    const withdraw = onAbort(stopping, () => lifted.abort());
    placed.waiting.add(lifted);
    try {
      const random = seededRandom(this.seed, ADMISSION, client, placed.number);
      await placed.fault.admit({ random, strike: placed.strikeOnce() }, lifted.signal);
    } finally {
      withdraw();
      placed.waiting.delete(lifted);
    }
  }

  /**
   * Unless the faults `mayChange`, an endpoint that none of them concerns is left as it is.
   * Requests come from a peer that was accepted, and go to one that was dialled.
   */
  inject(
    endpoint: Endpoint,
    role: Role,
    kind: "inbound" | "outbound" = "inbound",
    mayChange = false,
  ): Endpoint {
    const scopes = SCOPES[role].flat();
    const hasRequests = role === "client" || role === "peer";
    const concerns = ({ fault }: Placed) =>
      fault.isAimed ? hasRequests : fault.start && scopes.includes(fault.scope);
    mayChange ||= hasRequests && this.log !== undefined;
    if (!mayChange && !this.#placed.some(concerns)) return endpoint;
    const staged = new StagedEndpoint(endpoint);
    staged.awaitsOutboundStages = mayChange && hasRequests;
    const number = this.#counts[role]++;
    const connection = new FaultedConnection(
      number,
      [pathOf(staged.inbound, role, number, 0), pathOf(staged.outbound, role, number, 1)],
      !hasRequests ? undefined : role === "peer" && kind === "outbound" ? 1 : 0,
      new Promise((resolve) => role !== "target" && (staged.onEnded = resolve)),
    );
    this.#join(connection, [staged]);
    return staged;
  }

  /** Both directions are faulted as they are read, so that writes keep their fast path. */
  injectPair(client: Endpoint, target: Endpoint): [StagedEndpoint, StagedEndpoint] {
    const [near, far] = [new StagedEndpoint(client), new StagedEndpoint(target)];
    const number = this.#counts.client++;
    const connection = new FaultedConnection(
      number,
      [
        pathOf(near.inbound, "client", number, 0),
        pathOf(far.inbound, "target", this.#counts.target++, 0),
      ],
      0,
      new Promise((resolve) => near.onEnded = resolve),
    );
    this.#join(connection, [near, far]);
    return [near, far];
  }

  #join(connection: FaultedConnection, ends: readonly StagedEndpoint[]): void {
    this.#connections.add(connection);
    let open = ends.length;
    for (const end of ends) {
      end.onClosed = () => {
        end.onClosed = undefined;
        if (--open === 0) this.#connections.delete(connection);
      };
    }
    if (this.log) this.#follow(connection);
    for (const placed of this.#placed) this.#apply(placed, connection);
  }

  #apply(placed: Placed, connection: FaultedConnection, old?: Placed): void {
    if (placed.fault.isAimed) this.#follow(connection);
    else if (placed.fault.start) connection.offer(placed, old);
  }

  #follow(connection: FaultedConnection): void {
    connection.followRequests({
      faults: this.#aimed,
      warn: this.#warnOnce,
      watch: this.log?.watch(connection.paths[0].chain.receiver.framing === "datagram"),
      keepBytes: this.log?.keepBytes,
    });
  }

  readonly #warnOnce = (message: string): void => {
    if (this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(message);
    this.warn(message);
  };

  #listAimed(): void {
    this.#aimed.splice(0, Infinity, ...this.#placed.filter(({ fault }) => fault.isAimed));
  }

  #lift(placed: Placed): void {
    placed.isLifted = true;
    for (const lifted of placed.waiting) lifted.abort();
    for (const connection of this.#connections) connection.lift(placed);
  }
}
