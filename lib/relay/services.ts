// What a client can ask of the relay: a public port, a name, or connections to a listed host.
import type { Endpoint } from "../base/endpoint.ts";
import { causeOf, ignore } from "../base/errors.ts";
import { throttledWarning } from "../base/reporter.ts";
import { type Address, formatAddress } from "../net/address/address.ts";
import { Network } from "../net/network.ts";
import type { NetSettings } from "../net/settings.ts";
import { ClientLimit, clientsThatFit } from "../engine/client_limit.ts";
import { reportConnected } from "../engine/events.ts";
import type { Service } from "../session/service.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import type { Channel } from "../tunnel/mux/channel.ts";
import { ChannelQueue } from "../tunnel/mux/channel_queue.ts";
import type { Tunnel } from "../tunnel/mux/tunnel.ts";
import {
  MAX_VISITORS,
  type NameRequest,
  type ReachRequest,
  type Request,
  type ServiceRequest,
} from "../tunnel/protocol.ts";
import type { Hosted } from "./hosted.ts";
import type { Names } from "./names.ts";
import { PublicPorts } from "./ports.ts";

export interface ServicesPlan {
  /** The host of the public ports. */
  readonly bind: string;
  /** Sorted. */
  readonly ports: readonly number[];
  /** All that the relay ever dials. */
  readonly reach: readonly Address[];
  readonly net: NetSettings;
  readonly maxVisitors?: number;
}

export class Services {
  readonly #network: Network;
  readonly #ports: PublicPorts;
  readonly #warn: (message: string) => void;

  /** `reserved` descriptors are not for visitors. */
  constructor(
    readonly plan: ServicesPlan,
    readonly service: Service,
    readonly reserved: number,
    readonly names?: Names,
  ) {
    this.#network = new Network(plan.net);
    this.#ports = new PublicPorts(plan.ports, plan.bind, this.#network);
    this.#warn = throttledWarning(service.reporter);
  }

  /** For a client that came in at `listen`. Throws a `Refusal` that says why not. */
  async lease(request: ServiceRequest, listen: Address): Promise<Hosted> {
    if (request.kind === "reach") return this.#reach(request);
    return await (request.kind === "name" ? this.#name(request) : this.#port(request, listen));
  }

  #mostVisitors(mostForClient = MAX_VISITORS): number {
    const fitting = clientsThatFit(1) - this.reserved;
    return Math.max(Math.min(this.plan.maxVisitors ?? MAX_VISITORS, mostForClient, fitting), 1);
  }

  async #port(request: Request, listen: Address): Promise<Hosted> {
    const { service, plan } = this;
    const lease = await this.#ports.lease(request);
    const { listener, listener: { protocol }, port } = lease;
    // The client of a WebSocket may have dialled a proxy on another host.
    const elsewhere = plan.bind !== listen.host || listen.transport !== "tcp";
    const host = elsewhere ? listener.addresses[0].host : "0.0.0.0";
    const most = this.#mostVisitors(request.maxVisitors);
    // UDP visitors never say goodbye, so a newcomer takes a spare place and clears some others.
    const evicts = request.datagrams && plan.maxVisitors === undefined;
    const present = new Set<number>();
    const serve = (tunnel: Tunnel, number: number) =>
      service.serve(listener, new ClientLimit(most + Number(evicts)), async (visitor) => {
        if (evicts && present.size >= most) this.#evictIdlest(present);
        const { remote, local } = visitor;
        const channel = tunnel.open({ remote, local, service: number }).feeds(visitor);
        present.add(visitor.id);
        await service.link(visitor, channel);
        present.delete(visitor.id);
      });
    const grant = { kind: "grant", address: { host, port } } as const;
    return {
      label: `${protocol} port ${port}`,
      fields: { port, protocol },
      grant,
      holding: lease,
      serve,
    };
  }

  /** Only among one tunnel's visitors: a flood on one port must not cost the others theirs. */
  #evictIdlest(present: ReadonlySet<number>): void {
    this.#warn(`${present.size} UDP visitors is a tunnel's limit; the longest idle are making way`);
    this.service.router.evictIdlest(({ endpoint }) => present.has(endpoint.id));
  }

  #name(request: NameRequest): Promise<Hosted> {
    if (this.names) return this.names.lease(request, this.#mostVisitors(request.maxVisitors));
    throw new Refusal("forbidden", "it serves no names; start it with --http ADDR --domain DOMAIN");
  }

  /** What is dialled is the relay's own entry. The client's text only picks it. */
  #reach({ datagrams, host, port }: ReachRequest): Hosted {
    const { service } = this;
    const transport = datagrams ? "udp" : "tcp";
    const name = formatAddress({ transport, host, port });
    const target = this.plan.reach.find((each) => formatAddress(each) === name);
    if (!target) throw new Refusal("forbidden", `its --reach does not list ${name}`);
    const carry = async (client: Endpoint) => {
      const channel = client as Channel;
      const connection = await this.#network.dial(target).catch((error) => {
        channel.refuse(`the relay ${causeOf(error)}`);
        throw error;
      });
      reportConnected(service.reporter, connection);
      await service.link(channel.feeds(connection), connection);
    };
    const clients = new ChannelQueue();
    const replaced = new AbortController().signal;
    return {
      label: `a way to ${name}`,
      fields: { target: name },
      holding: { replaced, heldBy: ignore, release: () => clients.close() },
      onChannel: clients.offer,
      serve: () => service.serve(clients, new ClientLimit(this.#mostVisitors()), carry),
    };
  }
}
