// A new connection for each client, to one of several sockets in turn.
import type { Endpoint } from "../../base/endpoint.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import { type Retry, retrying } from "../../base/redial.ts";
import { formatAddress, type Target as Destination } from "../../net/address/address.ts";
import type { Network } from "../../net/network.ts";
import { proxyHeader, type ProxyProtocol } from "../../net/proxy/protocol_header.ts";
import { reportConnected } from "../events.ts";
import type { Route, Target } from "../route.ts";

/** How long a member that failed is tried only after the others. */
const SUSPECT_MS = 2_000;

/** Takes its members in turn, and puts those that have just failed last. */
export class RoundRobin<Member> {
  readonly #suspectUntil = new Map<Member, number>();
  #turn = 0;

  constructor(readonly members: readonly Member[]) {}

  suspect(member: Member): void {
    this.#suspectUntil.set(member, performance.now() + SUSPECT_MS);
  }

  next(): readonly Member[] {
    const { members } = this;
    if (members.length === 1) return members;
    const isSuspect = (member: Member) => (this.#suspectUntil.get(member) ?? 0) > performance.now();
    const healthy = members.filter((member) => !isSuspect(member));
    const first = this.#turn++ % Math.max(healthy.length, 1);
    return [...healthy.slice(first), ...healthy.slice(0, first), ...members.filter(isSuspect)];
  }
}

export interface Dialling {
  readonly network: Network;
  readonly proxyProtocol?: ProxyProtocol;
  readonly retry?: Retry;
}

interface Member {
  readonly destination: Destination;
  readonly network: Network;
}

type Client = Pick<Endpoint, "local" | "remote">;

export class Pool implements Target {
  readonly addresses: readonly string[];
  readonly unreached = new Set<string>();
  readonly #members: RoundRobin<Member>;
  /** Which member each datagram connection went to. */
  readonly #chosen = new WeakMap<Client, Member>();
  #closing?: AbortSignal;

  constructor(destinations: readonly Destination[], readonly dialling: Dialling) {
    this.addresses = destinations.map(({ address }) => formatAddress(address));
    this.#members = new RoundRobin(destinations.map((destination) => ({
      destination,
      network: dialling.network.from(destination.source),
    })));
  }

  async open(route: Route, closing?: AbortSignal): Promise<void> {
    this.#closing = closing;
    if (!route.runtime.settings.user) return;
    // Each transport is loaded now, while the process may still read its own files.
    for (const { network, destination } of this.#members.members) {
      await network.driver(destination.address.transport);
    }
  }

  async serve(client: Endpoint, route: Route): Promise<void> {
    const [, far] = await route.link(client, () => this.dial(client, route));
    // A dead UDP target shows only after something was sent to it.
    if (far.isDatagram && far.failure !== undefined) {
      this.#members.suspect(this.#chosen.get(client)!);
    }
  }

  /** `client` is whom the PROXY protocol names. */
  dial(client: Client, { runtime }: Route): Promise<Endpoint> {
    const { retry } = this.dialling;
    if (!retry) return this.#dialAny(client);
    const closing = this.#closing ?? runtime.stopping;
    return retrying(() => this.#dialAny(client), retry, closing, runtime.reporter).catch(
      (error) => {
        if (error !== closing.reason) throw error;
        runtime.noteCutShort();
        throw new Failure(
          `reset a client that was still waiting for ${this.addresses.join(" or ")}`,
        );
      },
    );
  }

  async #dialAny(client: Client): Promise<Endpoint> {
    const { proxyProtocol, network: { reporter } } = this.dialling;
    const header = proxyProtocol && proxyHeader(proxyProtocol, client);
    const order = this.#members.next();
    for (let at = 0;; at++) {
      const { network, destination } = order[at];
      try {
        const connection = await network.dial(destination.address, undefined, header);
        if (connection.framing === "datagram") this.#chosen.set(client, order[at]);
        if (this.unreached.size > 0) this.unreached.delete(formatAddress(destination.address));
        reportConnected(reporter, connection);
        return connection;
      } catch (error) {
        this.#members.suspect(order[at]);
        this.unreached.add(formatAddress(destination.address));
        if (at === order.length - 1) throw error;
        reporter.warn(`${causeOf(error)}; trying the next target`);
      }
    }
  }
}
