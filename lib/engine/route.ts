// One named forward: its faults, its open connections, and what it has carried.
import type { Endpoint } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";
import type { Peer } from "../router/peer.ts";
import type { Service } from "../session/service.ts";
import type { Fault } from "../stages/fault.ts";
import type { StagedEndpoint } from "../stages/staged.ts";
import { FaultSet, type Placed } from "../stages/faults.ts";
import { type FaultSpec, MAX_FAULTS, Rejection } from "../control/input.ts";
import type { Inspector } from "../control/inspect/inspector.ts";
import type { Toxic } from "../control/toxics.ts";

/** Where a forward's clients come from and go to. The command that is running provides it. */
export interface Route {
  /** With the port that it was given, once it has been open. */
  readonly listen: string;
  readonly targets: readonly string[];
  readonly isOpen: boolean;
  /** A route like this one with these addresses, or this one if they are its own already. */
  changed(listen?: string, targets?: readonly string[]): Route;
  /** Resolves once clients can connect. Each is handed to `forward.carry`. */
  open(forward: LiveForward): Promise<void>;
  /** Takes no more clients. Resolves once the address is free. */
  close(): Promise<void>;
}

export interface NamedFault {
  readonly placed: Placed;
  /** What it was made from, if it came by toxiproxy's API. */
  readonly toxic?: Toxic;
}

export interface Connection {
  readonly id: number;
  readonly openedAt: number;
  /** In each pair, the client is first and the target second. */
  readonly peers: readonly [Peer, Peer];
  readonly ends: readonly [StagedEndpoint, StagedEndpoint];
}

/** Bytes in each direction: as they arrived, and as they left after the faults. */
export interface Traffic {
  receivedUp: number;
  sentUp: number;
  receivedDown: number;
  sentDown: number;
}

function addTraffic(sum: Traffic, { peers, ends }: Connection): Traffic {
  sum.receivedUp += ends[0].bytesRead;
  sum.sentUp += peers[1].sent;
  sum.receivedDown += ends[1].bytesRead;
  sum.sentDown += peers[0].sent;
  return sum;
}

export class LiveForward {
  readonly faults = new Map<string, NamedFault>();
  readonly connections = new Map<number, Connection>();
  readonly #service: Service;
  readonly #set: FaultSet;
  readonly #past: Traffic = { receivedUp: 0, sentUp: 0, receivedDown: 0, sentDown: 0 };
  #inspector?: Inspector;
  /** Aborts for the clients that are not yet connections, when the forward is taken down. */
  #arriving = new AbortController();

  constructor(readonly name: string, public route: Route, service: Service) {
    this.#service = service;
    this.#set = new FaultSet([], service.options.seed);
  }

  get traffic(): Traffic {
    return this.connections.values().reduce(addTraffic, { ...this.#past });
  }

  get inspector(): Inspector | undefined {
    return this.#inspector;
  }

  set inspector(inspector: Inspector | undefined) {
    this.#inspector = inspector;
    for (const connection of this.connections.values()) this.#watch(connection);
  }

  /** Adds all of them or none, and gives their names. */
  addFaults(specs: readonly FaultSpec[], toxic?: Toxic): string[] {
    if (this.faults.size + specs.length > MAX_FAULTS) {
      throw new Rejection(409, `a forward takes at most ${MAX_FAULTS} faults`);
    }
    const taken = new Set(this.faults.keys());
    const names = specs.map(({ name, fault: { kind } }) => {
      if (name !== undefined && taken.has(name)) {
        throw new Rejection(
          409,
          toxic ? "toxic already exists" : `a fault '${name}' already exists`,
        );
      }
      let free = name ?? kind;
      for (let number = 2; taken.has(free); number++) free = `${kind}-${number}`;
      taken.add(free);
      return free;
    });
    specs.forEach(({ fault }, at) => this.setFault(names[at], fault, toxic));
    return names;
  }

  /** A fault of that name keeps its place in the order. */
  setFault(name: string, fault: Fault, toxic?: Toxic): void {
    this.faults.set(name, { placed: this.#set.add(fault, this.faults.get(name)?.placed), toxic });
    this.#report("fault", `Fault ${name} on ${this.name} is ${fault.text}`, name, fault.text);
  }

  removeFault(name: string): void {
    this.#set.remove(this.faults.get(name)!.placed);
    this.faults.delete(name);
    this.#report("fault-removed", `Removed fault ${name} from ${this.name}`, name);
  }

  clearFaults(): void {
    for (const name of this.faults.keys()) this.removeFault(name);
  }

  #report(event: string, message: string, name: string, fault?: string): void {
    this.#service.reporter.event(event, message, { forward: this.name, name, fault });
  }

  /** Joins a client to what `dial` gives, and resolves when both are closed. */
  async carry(client: Endpoint, dial: () => Promise<Endpoint>): Promise<readonly [Peer, Peer]> {
    const service = this.#service;
    const { signal } = this.#arriving;
    const down = () => new Failure(`refused a client: ${this.name} is down`, "ECONNREFUSED");
    await this.#set.admit(signal);
    if (signal.aborted) throw down();
    const target = await dial();
    if (signal.aborted) {
      target.close();
      throw down();
    }
    let ends!: [StagedEndpoint, StagedEndpoint];
    const peers = service.pair(client, target, {
      injectPair: (client, target) => ends = this.#set.injectPair(client, target),
    });
    const connection = { id: client.id, openedAt: performance.now(), peers, ends };
    this.connections.set(connection.id, connection);
    if (this.#inspector) this.#watch(connection);
    await Promise.all([service.see(peers[0]), service.see(peers[1])]);
    this.connections.delete(connection.id);
    addTraffic(this.#past, connection);
    return peers;
  }

  /** The inspector sees what the client does: its own data as sent, and replies after the faults. */
  #watch({ id, ends: [client, target] }: Connection): void {
    const watcher = this.#inspector?.watch(id);
    client.before = watcher && ((chunk) => watcher.see("up", chunk));
    target.after = watcher && ((chunk) => watcher.see("down", chunk));
  }

  /** Resets both ends now. */
  cut({ peers }: Connection, why: string): void {
    for (const peer of peers) peer.failure ??= new Failure(why, "ECONNRESET");
    for (const peer of peers) this.#service.router.close(peer, "stopped");
  }

  /** Turns away the clients that are still being connected. */
  dropArrivals(): void {
    this.#arriving.abort();
    this.#arriving = new AbortController();
  }

  /** A connection with data still inside is reset, so that its transfer cannot look complete. */
  closeConnections(connections: Iterable<Connection>): void {
    for (const connection of connections) {
      const { peers: [client, target], ends } = connection;
      if (ends[0].bytesRead > target.sent || ends[1].bytesRead > client.sent) {
        this.cut(connection, `${this.name} was taken down in the middle of a transfer`);
      } else for (const peer of [client, target]) this.#service.router.close(peer, "stopped");
    }
  }
}
