// `netrex expose`: publishes local services on a relay, and connects each visitor to its service.
import type { Endpoint, SocketAddress } from "../../base/endpoint.ts";
import { isWildcard } from "../../base/ip.ts";
import { onAbort } from "../../base/time.ts";
import type { FixedRoute } from "../../control/fixed.ts";
import type { ControlSettings } from "../../control/settings.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import { proxyHeader, type ProxyProtocol } from "../../net/proxy/protocol_header.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { ClientLimit, clientsThatFit } from "../client_limit.ts";
import { reportConnected } from "../events.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { type ClientPlan, TunnelClient } from "../../tunnel/client/client.ts";
import { TokenKey } from "../../tunnel/link/token.ts";
import type { Channel } from "../../tunnel/mux/channel.ts";
import { ChannelQueue } from "../../tunnel/mux/channel_queue.ts";
import { type Grant, MAX_VISITORS, type ServiceRequest } from "../../tunnel/protocol.ts";
import { ClientKey } from "../../tunnel/client/client_keys.ts";
import type { WebAppPlan } from "../targets/web_app.ts";

/** A local service, and where the relay is to publish it. */
export interface Publication {
  readonly target: Address;
  /** The target as the user is told of it. */
  readonly targetName: string;
  readonly source?: Required<SocketAddress>;
  /** With one, it has no port of its own. */
  readonly name?: string;
  /** Zero leaves it to the relay. */
  readonly port: number;
  /** Set if its traffic is read as HTTP. */
  readonly web?: WebAppPlan;
}

export interface ExposePlan extends ClientPlan {
  readonly publications: readonly Publication[];
  readonly targetNet: NetSettings;
  readonly proxyProtocol?: ProxyProtocol;
  readonly control?: ControlSettings;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxVisitors?: number;
}

class Published {
  readonly visitors = new ChannelQueue();
  readonly key: ClientKey;
  /** Set with --control. */
  route?: FixedRoute;
  readonly #limit: ClientLimit;
  readonly #transport: "tcp" | "udp";
  /** Once granted, it is asked for again. */
  #port: number;

  constructor(readonly what: Publication, readonly plan: ExposePlan, readonly service: Service) {
    const fitting = clientsThatFit(plan.publications.length);
    this.#limit = new ClientLimit(Math.min(plan.maxVisitors ?? MAX_VISITORS, fitting));
    this.#transport = TRANSPORTS[what.target.transport].framing === "datagram" ? "udp" : "tcp";
    this.#port = what.port;
    const use = { relay: formatAddress(plan.relay), target: what.targetName, place: this.#place };
    this.key = new ClientKey(use, service.reporter);
  }

  get #place(): string | undefined {
    return this.what.name ?? (this.#port ? `${this.#transport} port ${this.#port}` : undefined);
  }

  get request(): ServiceRequest {
    const { name } = this.what;
    const common = { clientKey: this.key.bytes, maxVisitors: this.#limit.capacity };
    if (name) return { kind: "name", name, ...common };
    return { kind: "request", datagrams: this.#transport === "udp", port: this.#port, ...common };
  }

  granted(grant: Grant): void {
    const { what: { targetName: target, name }, service: { reporter } } = this;
    if (grant.kind === "grant") this.#port = grant.address.port!;
    this.key.save(this.#place!);
    if (grant.kind === "named") {
      if (this.route) this.route.listen = grant.urls[0];
      for (const url of grant.urls) {
        reporter.event("exposed", `Exposed ${target} at ${url}`, { target, name, url });
      }
      return;
    }
    const [transport, port] = [this.#transport, this.#port];
    const host = isWildcard(grant.address.host) ? this.plan.relay.host : grant.address.host;
    const address = formatAddress({ transport, host, port });
    if (this.route) this.route.listen = address;
    const fields = { target, address, host, port, protocol: transport.toUpperCase() };
    reporter.event("exposed", `Exposed ${target} at ${address}`, fields);
  }

  /** Resolves once stopped, with every visitor served. */
  async serve(): Promise<void> {
    const { what: { target, source, web }, plan: { targetNet, proxyProtocol }, service } = this;
    const network = new Network(targetNet).from(source);
    const app = web && new (await import("../targets/web_app.ts")).WebApp(web, service);
    const carry = async (visitor: Endpoint) => {
      const channel = visitor as Channel;
      const dial = async () => {
        const header = proxyProtocol && proxyHeader(proxyProtocol, channel.visit);
        const connection = await network.dial(target, undefined, header);
        reportConnected(service.reporter, connection);
        return connection;
      };
      const server = { host: target.host, port: target.port || undefined };
      const connect = async () => {
        const connection = app ? app.gateway(channel.visit, server, dial) : await dial();
        channel.feeds(connection);
        return connection;
      };
      await (this.route?.carry(channel, connect) ?? service.link(channel, await connect()));
    };
    onAbort(service.stopping, () => this.visitors.close());
    await service.serve(this.visitors, this.#limit, carry);
  }
}

function newFeatureOf({ publications }: ExposePlan): string | undefined {
  if (publications.some(({ name }) => name)) return "a name";
  return publications.length > 1 ? "more than one target" : undefined;
}

/** A service goes by its name on the control port, and if it has none, by its place on the line. */
async function openControlPort(all: readonly Published[], plan: ExposePlan, service: Service) {
  const { controlRoutes, FixedRoute } = await import("../../control/fixed.ts");
  const routes = all.map((each, at) => {
    const name = all.length === 1 ? "default" : each.what.name ?? `service-${at + 1}`;
    return each.route = new FixedRoute(name, formatAddress(plan.relay), [each.what.targetName]);
  });
  await controlRoutes(service, plan.control!, plan.service.faults, routes);
}

export async function runExpose(plan: ExposePlan): Promise<number> {
  const { reporter } = plan.relayNet;
  const options = plan.control ? { ...plan.service, faults: [] } : plan.service;
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, options);
  return await service.run(async () => {
    const all = plan.publications.map((each) => new Published(each, plan, service));
    if (plan.control) await openControlPort(all, plan, service);
    const client = new TunnelClient(plan, service, await TokenKey.from(plan.token), {
      requests: () => all.map(({ request }) => request),
      newFeature: newFeatureOf(plan),
      onOpen: (_, grants) => all.forEach((each, at) => each.granted(grants[at])),
      onChannel: (channel) => all[channel.visit.service ?? 0].visitors.offer(channel),
    });
    await Promise.all([client.stayConnected(), ...all.map((each) => each.serve())]);
    if (await client.close()) all.forEach(({ key }) => key.discard());
  });
}
