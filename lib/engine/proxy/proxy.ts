// `netrex proxy`: like `forward`, but each client names its own target.
import { type Endpoint, formatSocketAddress, type Listener } from "../../base/endpoint.ts";
import { causeOf, failedTo, Failure } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import { onAbort, withDeadline } from "../../base/time.ts";
import { wireEndpoint, writeAll } from "../../base/wire.ts";
import type { Address } from "../../net/address/address.ts";
import { handshaking } from "../../net/handshake.ts";
import { Network } from "../../net/network.ts";
import { proxyHandshake, type ProxyServerSettings } from "../../net/proxy/server/accept.ts";
import { FORBIDDEN, type ProxyRequest, sendLastReply } from "../../net/proxy/server/request.ts";
import type { NetSettings } from "../../net/settings.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { clientLimitFor } from "../client_limit.ts";
import { reportConnected, reportListening } from "../events.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { pollIfAllPlain } from "../../commands/common/polling.ts";
import { type Permit, permittedHosts } from "./permits.ts";

export interface ProxyServerPlan extends ProxyServerSettings {
  readonly listens: readonly Address[];
  /** None permits every target. */
  readonly permits: readonly Permit[];
  readonly net: NetSettings;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxClients?: number;
}

/** Its streams begin after the handshake, so no login reaches a recording or a fault. */
type Client = Endpoint & { readonly request: ProxyRequest };

class ProxyServer {
  readonly #network: Network;

  constructor(readonly plan: ProxyServerPlan, readonly service: Service) {
    this.#network = new Network(plan.net);
  }

  async run(): Promise<void> {
    const { plan, service } = this;
    const listeners: Listener[] = [];
    for (const address of plan.listens) listeners.push(await this.#listen(address));
    for (const listener of listeners) reportListening(service.reporter, listener);
    this.#warnIfOpen(listeners);
    const limit = clientLimitFor(plan.maxClients, false, 2);
    const carry = (client: Endpoint) => this.#carry(client as Client);
    await Promise.all(listeners.map((listener) => service.serve(listener, limit, carry)));
  }

  async #listen(address: Address): Promise<Listener> {
    const wires = await this.#network.listenForWires(address);
    const greet = proxyHandshake(this.plan);
    const clients = handshaking(wires, "proxy", this.service.reporter, async (wire, signal) => {
      const request = await greet(wire, signal);
      return Object.assign(wireEndpoint(request.wire, request.protocol), { request });
    });
    onAbort(this.service.stopping, () => clients.close());
    return { ...clients, protocol: wires.protocol };
  }

  #warnIfOpen(listeners: readonly Listener[]): void {
    const { isLogin, permits, net } = this.plan;
    if (isLogin || net.tls.clientCa || permits.length + net.access.allow.length > 0) return;
    const open = listeners.flatMap(({ addresses }) => addresses)
      .find(({ host, port }) => port !== undefined && !isLoopback(host));
    if (!open) return;
    this.service.reporter.warn(
      `whoever reaches ${formatSocketAddress(open)} can connect anywhere from this host; ` +
        "limit that with --login-file, --allow or --permit",
    );
  }

  async #dial(target: ProxyRequest["target"]): Promise<Endpoint> {
    const { permits, net } = this.plan;
    const action = `connect to ${formatSocketAddress(target)}`;
    const lookUp = () => permittedHosts(permits, target, net.tcp.family);
    const hosts = await withDeadline(net.connectTimeout, undefined, lookUp).catch((error) => {
      throw failedTo(action, error);
    });
    let firstError: unknown;
    for (const host of hosts) {
      try {
        return await this.#network.dial({ transport: "tcp", host, port: target.port });
      } catch (error) {
        firstError ??= error;
      }
    }
    throw firstError ?? new Failure(`cannot ${action}: no --permit covers it`, FORBIDDEN);
  }

  async #carry(client: Client): Promise<void> {
    const { request } = client;
    const { reporter } = this.service;
    const [peer, target] = [client.remote, request.target].map(formatSocketAddress);
    const fields = { id: client.id, peer, target };
    reporter.event("request", `Request from ${peer} for ${target}`, fields);
    let connection: Endpoint | undefined;
    try {
      connection = await this.#dial(request.target);
      await writeAll(request.wire, request.grant(connection.local));
    } catch (error) {
      connection?.reset();
      reporter.error(`request from ${peer} failed: ${causeOf(error)}`, fields);
      await sendLastReply(request.wire, request.refusal(error));
      return client.close();
    }
    reportConnected(reporter, connection);
    await this.service.link(client, connection);
  }
}

export async function runProxyServer(plan: ProxyServerPlan): Promise<number> {
  const { reporter } = plan.net;
  pollIfAllPlain(plan.listens);
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  return await service.run(() => new ProxyServer(plan, service).run());
}
