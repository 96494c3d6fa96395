// A route: a source of clients, a target for each, and its own faults and connections.
import { type Endpoint, type Listener, type SocketAddress } from "../base/endpoint.ts";
import { causeOf, Failure, ignore } from "../base/errors.ts";
import { GRACE_MS, nextTurn, onAbort, sleep } from "../base/time.ts";
import { dialectOf } from "../local/status.ts";
import type { Peer } from "../router/peer.ts";
import type { ClientLimit } from "./client_limit.ts";
import { type Connection, Connections } from "./connections/connections.ts";
import { reportAccepted } from "./events.ts";
import { type FaultSpec, RouteFaults } from "./route_faults.ts";
import type { Runtime } from "./runtime.ts";
import {
  Carrier,
  type Dial,
  type Dialled,
  type GatewayMaker,
  type Joining,
} from "./connections/carrier.ts";

/** Where a route's clients come from. Its constructor opens nothing. */
export interface Source {
  /** As it is shown, with the port that it was given once it has been open. */
  readonly address: string;
  /** Where clients can connect, once that is known. */
  readonly bound: readonly SocketAddress[];
  /** For a source that has no port to close. While its route is down, each client is reset. */
  readonly staysOpen?: boolean;
  /** Hands each of its listeners to `route.accept`. It lets go of all that it has at `closing`. */
  open(route: Route, closing: AbortSignal): Promise<void> | void;
}

/** What a route's clients are connected to. Its constructor opens nothing. */
export interface Target {
  /** As they are shown. */
  readonly addresses: readonly string[];
  /** Those of them that failed at their latest try. */
  readonly unreached?: ReadonlySet<string>;
  /** For a target that keeps something open between clients, until `closing`. */
  open?(route: Route, closing: AbortSignal): Promise<void> | void;
  /**
   * Hands the client to `route.link` or `route.add`, and resolves once it is closed. If it rejects,
   * the route resets the client and reports the error.
   */
  serve(client: Endpoint, route: Route, from: Listener): Promise<unknown>;
  /** For a target that can be reached with no client. `client` is whom the PROXY protocol names. */
  dial?(client: Pick<Endpoint, "local" | "remote">, route: Route): Promise<Endpoint>;
}

export interface Ends {
  readonly source: Source;
  readonly target: Target;
  /** Stands between a linked client and its target, and dials when it needs to. */
  readonly gateway?: GatewayMaker;
  /** The same route with other addresses, or these very ends if they are its own. Checks them only. */
  changed?(listen?: string, targets?: readonly string[], picksNewPort?: boolean): Ends;
}

/** The description of a route, whether it came from flags, a file or the control port. */
export interface RouteSpec extends Ends {
  readonly name: string;
  readonly faults: readonly FaultSpec[];
  /** Whether it starts down. */
  readonly disabled?: boolean;
}

/** Closing with unread data would send a reset, so the client gets a moment to finish sending. */
async function closeCleanly(client: Endpoint): Promise<void> {
  const drained = client.writable.close().then(() => client.readable.pipeTo(new WritableStream()));
  await Promise.race([drained.catch(ignore), sleep(GRACE_MS)]);
  client.close();
}

/** Deno lets go of a closed listener once the accept that was waiting on it has been cancelled. */
export async function untilPortsAreFree(): Promise<void> {
  await nextTurn();
  await nextTurn();
}

export class Route {
  readonly faults: RouteFaults;
  readonly connections: Connections;
  /** Its source and target, which `open` may replace. */
  ends: Ends;
  readonly #carrier: Carrier = new Carrier(this);
  #isOpen = false;
  /** Aborts when the source is to let go. */
  #closing?: AbortController;
  /** Aborts for the clients that are not yet connections, when the route is taken down. */
  #arriving = new AbortController();
  /** Keeps the runtime running while the route is down. */
  #down?: AbortController;

  /** The faults of a live route can change on open connections, so each has room for them. */
  constructor(
    readonly name: string,
    spec: RouteSpec,
    readonly runtime: Runtime,
    readonly isLive: boolean,
  ) {
    const { router, reporter, settings: { seed } } = runtime;
    this.ends = spec;
    this.connections = new Connections(router, isLive);
    this.faults = new RouteFaults(name, seed, reporter, isLive);
    this.faults.add(spec.faults);
  }

  get isOpen(): boolean {
    return this.#isOpen && !this.runtime.stopping.aborted;
  }

  /** Resolves once its listeners are open. If it rejects, the route is down, with its old ends. */
  async open(ends = this.ends): Promise<void> {
    const { runtime, ends: old } = this;
    if (!this.#closing) {
      if (runtime.hasStarted && runtime.stopping.aborted) {
        throw new Failure(`${this.name} is stopping`);
      }
      const closing = this.#closing = new AbortController();
      onAbort(closing.signal, onAbort(runtime.stopping, () => this.#letGo()));
      this.ends = ends;
      try {
        await ends.target.open?.(this, closing.signal);
        await ends.source.open(this, closing.signal);
      } catch (error) {
        this.#letGo();
        this.ends = old;
        throw error;
      }
    }
    this.#isOpen = true;
    this.#down = void this.#down?.abort();
  }

  /** Takes no more clients, until it is opened again. Resolves once its address is free. */
  async close(): Promise<void> {
    this.#isOpen = false;
    if (!this.#down) {
      const over = AbortSignal.any([
        (this.#down = new AbortController()).signal,
        this.runtime.stopping,
      ]);
      this.runtime.own(sleep(Infinity, over));
    }
    this.#arriving.abort();
    this.#arriving = new AbortController();
    if (this.ends.source.staysOpen) return;
    this.#letGo();
    await untilPortsAreFree();
  }

  /** Takes no more clients, for good. Open connections go on. */
  retire(): void {
    this.connections.observer?.close();
    this.#isOpen = false;
    this.#letGo();
    this.#down = void this.#down?.abort();
  }

  #letGo(): void {
    const closing = this.#closing;
    this.#closing = undefined;
    closing?.abort();
  }

  closeConnections(connections: Iterable<Connection> = this.connections.byId.values()): void {
    for (const connection of connections) {
      this.connections.close(connection, `${this.name} was taken down in the middle of a transfer`);
    }
  }

  /** Work that the route cannot do without. If a route that was added later fails, only it goes down. */
  own(work: Promise<unknown>): void {
    const { runtime } = this;
    const closing = this.#closing;
    runtime.own(
      !runtime.hasStarted ? work : work.catch((error) => {
        runtime.reporter.error(`${this.name}: ${causeOf(error)}`);
        if (closing === this.#closing) return this.close();
      }),
    );
  }

  /**
   * Gives each client of `listener` to the target, and closes the listener when the route lets go.
   * The result resolves once it is closed and every client is through.
   */
  accept(listener: Listener, limit: ClientLimit): Promise<void> {
    const closing = this.#closing?.signal ?? AbortSignal.abort();
    const withdraw = onAbort(closing, () => {
      listener.close();
      limit.wakeAll();
    });
    const served = this.#serve(listener, limit, this.ends.target, closing).finally(withdraw);
    this.runtime.own(served);
    return served;
  }

  async #serve(
    listener: Listener,
    limit: ClientLimit,
    target: Target,
    closing: AbortSignal,
  ): Promise<void> {
    const { reporter, started } = this.runtime;
    let serving = 0;
    const leave = () => {
      serving--;
      limit.leave();
    };
    await Promise.race([started, sleep(Infinity, closing)]);
    for (let next; (next = await listener.accept());) {
      const client = next;
      if (limit.full && dialectOf(reporter)?.closesExcess) {
        reporter.warn(`New connection denied: connection limit reached (${limit.capacity})`);
        client.writable.close().catch(ignore).then(() => client.close());
        continue;
      }
      if (limit.full) await this.#makeRoom(client, limit, closing);
      if (closing.aborted) {
        client.reset();
        break;
      }
      limit.take();
      serving++;
      reportAccepted(reporter, client);
      this.#admit(client, target, listener, closing).then(leave, (error) => {
        client.reset();
        reporter.error(causeOf(error));
        leave();
      });
    }
    while (serving > 0) await limit.untilChange();
  }

  async #makeRoom(client: Endpoint, limit: ClientLimit, closing: AbortSignal): Promise<void> {
    const { router, warn } = this.runtime;
    if (limit.evicts && client.framing === "datagram") {
      warn(`${limit.capacity} datagram peers is the limit; the longest idle are making way`);
      router.evictIdlest((peer) => peer.isDatagram && peer.attachment.kind === "inbound");
    }
    router.queueing(+1);
    while (limit.full && !closing.aborted) await limit.untilChange();
    router.queueing(-1);
  }

  async #admit(
    client: Endpoint,
    target: Target,
    from: Listener,
    closing: AbortSignal,
  ): Promise<void> {
    const { signal } = this.#arriving;
    if (this.#down) throw this.#refusal();
    if (this.isLive || this.faults.byName.size > 0) {
      await this.faults.set.admit(
        this.ends.source.staysOpen ? AbortSignal.any([signal, closing]) : closing,
      );
      if (signal.aborted) throw this.#refusal();
    }
    const served = target.serve(client, this, from);
    const { reporter } = this.runtime;
    if (!dialectOf(reporter)?.closesUnserved) return void await served;
    await served.catch((error) => {
      reporter.error(causeOf(error));
      return closeCleanly(client);
    });
  }

  #refusal(): Failure {
    return new Failure(`refused a client: ${this.name} is down`, "ECONNREFUSED");
  }

  /**
   * Carries everything between a client and what `connect` gives, until both are closed. If it
   * rejects, the caller still owns the client.
   */
  link(
    client: Endpoint,
    connect: Dial,
    gatewayFor = this.ends.gateway,
  ): Promise<[Peer, Peer]> {
    const { signal } = this.#arriving;
    const refusal = () => signal.aborted || this.#down ? this.#refusal() : undefined;
    return this.#carrier.link(client, connect, gatewayFor, refusal);
  }

  /** Hands the router a peer that talks with this side, or with those that the policy picks. */
  add(endpoint: Endpoint, joining: Joining): Peer {
    return this.#carrier.add(endpoint, joining);
  }

  /** A connection of netrex's own to the target, which must have a `dial`. The caller owns it. */
  dial(client: Pick<Endpoint, "local" | "remote">): Promise<Endpoint> {
    return this.#carrier.dial(() => this.ends.target.dial!(client, this));
  }

  /** How the latest try to reach its present target went. */
  get lastDial(): Dialled | undefined {
    const { lastDial } = this.#carrier;
    return lastDial?.target === this.ends.target ? lastDial : undefined;
  }
}
