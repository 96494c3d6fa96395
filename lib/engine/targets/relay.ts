// `forward --via`: a relay connects to one of the targets for each client.
import { type Endpoint, wrapEndpoint } from "../../base/endpoint.ts";
import { failedTo, ignore } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { proxyHeader, type ProxyProtocol } from "../../net/proxy/protocol_header.ts";
import { type ClientPlan, TunnelClient } from "../../tunnel/client/client.ts";
import { TokenKey } from "../../tunnel/link/token.ts";
import type { Tunnel } from "../../tunnel/mux/tunnel.ts";
import type { Route, Target } from "../route.ts";
import { Tasks } from "../tasks.ts";
import { keepTunnel } from "../tunnel.ts";
import { RoundRobin } from "./pool.ts";

export class RelayTarget implements Target {
  readonly addresses: readonly string[];
  /** By their number in the tunnel. */
  readonly #services: RoundRobin<number>;
  /** The clients of the tunnel that was opened last. */
  #clients = new Tasks();
  #latest?: Tunnel;
  #next = Promise.withResolvers<Tunnel>();

  /** The targets are as the relay's host knows them. One with port 0 is a private service. */
  constructor(
    readonly targets: readonly Address[],
    readonly plan: ClientPlan,
    readonly proxyProtocol?: ProxyProtocol,
  ) {
    this.addresses = targets.map((each) => each.port === 0 ? each.host : formatAddress(each));
    this.#services = new RoundRobin([...targets.keys()]);
  }

  async open(route: Route, closing: AbortSignal): Promise<void> {
    const { reporter } = route.runtime;
    const relay = formatAddress(this.plan.relay);
    const client = new TunnelClient(this.plan, closing, await TokenKey.from(this.plan.token), {
      requests: () =>
        this.targets.map(({ transport, host, port }) => (
          { kind: "reach", datagrams: transport === "udp", host, port }
        )),
      onOpen: (tunnel) => {
        this.#next.resolve(this.#latest = tunnel);
        this.#next = Promise.withResolvers();
        for (const target of this.plan.isForOneConnection ? [] : this.addresses) {
          reporter.event("reaching", `Reaching ${target} through ${relay}`, { target, relay });
        }
      },
    });
    const clients = this.#clients = new Tasks();
    this.#latest = undefined;
    route.runtime.readyAfter(this.#next.promise);
    route.own(
      route.runtime.started.then(() =>
        keepTunnel(client, route.runtime, () => clients.untilDone())
      ),
    );
  }

  /** The relay does not say when it has connected, so a dead target is known only by a lost client. */
  async serve(client: Endpoint, route: Route): Promise<void> {
    const [service] = this.#services.next();
    const [, far] = await this.#clients.add(route.link(client, () => this.#open(client, service)));
    if (far.failure !== undefined && far.received === 0) this.#services.suspect(service);
  }

  /** A connection to the first target, for this process itself. */
  async connect(signal: AbortSignal): Promise<Endpoint> {
    const tunnel = this.#latest?.isOpen ? this.#latest : await this.#awaitTunnel(0, signal);
    const channel = tunnel.open({ remote: { host: "stdio" }, local: tunnel.remote });
    const closed = Promise.withResolvers<void>();
    this.#clients.add(closed.promise);
    const ending = (how: "close" | "reset") => () => closed.resolve(channel[how]());
    return wrapEndpoint(channel, { close: ending("close"), reset: ending("reset") });
  }

  async #open(client: Endpoint, service: number): Promise<Endpoint> {
    const tunnel = this.#latest?.isOpen ? this.#latest : await this.#awaitTunnel(service);
    const channel = tunnel.open({ remote: client.remote, local: client.local, service }).feeds(
      client,
    );
    if (this.proxyProtocol) {
      const writer = channel.writable.getWriter();
      // A failure shows when the channel is read.
      await writer.write(proxyHeader(this.proxyProtocol, client)).catch(ignore);
      writer.releaseLock();
    }
    return channel;
  }

  /** A client that comes while there is no tunnel waits as long as a dial may take. */
  #awaitTunnel(service: number, signal?: AbortSignal): Promise<Tunnel> {
    const { relay, relayNet } = this.plan;
    return withDeadline(relayNet.connectTimeout, signal, () => this.#next.promise).catch(
      (error) => {
        const action = `connect to ${this.addresses[service]}, with no tunnel to ${
          formatAddress(relay)
        }`;
        throw failedTo(action, error);
      },
    );
  }
}
