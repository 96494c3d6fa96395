// `netrex proxy`: like `forward`, but each client names its own target.
import { type Endpoint, formatSocketAddress } from "../../base/endpoint.ts";
import { causeOf, failedTo, Failure } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import { withDeadline } from "../../base/time.ts";
import { wireEndpoint, writeAll } from "../../base/wire.ts";
import type { Address } from "../../net/address/address.ts";
import { handshaking } from "../../net/handshake.ts";
import { Network } from "../../net/network.ts";
import { proxyHandshake, type ProxyServerSettings } from "../../net/proxy/server/accept.ts";
import { FORBIDDEN, type ProxyRequest, sendLastReply } from "../../net/proxy/server/request.ts";
import { type Permit, permittedHosts } from "./permits.ts";
import type { NetSettings } from "../../net/settings.ts";
import type { ClientLimit } from "../client_limit.ts";
import { reportConnected } from "../events.ts";
import type { Route, Target } from "../route.ts";
import { SocketSource } from "../sources/socket.ts";

export interface ProxySettings extends ProxyServerSettings {
  /** None permits every target. */
  readonly permits: readonly Permit[];
  readonly net: NetSettings;
}

/** Its streams begin after the handshake, so no login reaches a recording or a fault. */
type Client = Endpoint & { readonly request: ProxyRequest };

/** Clients that have asked for a target. */
export class ProxySource extends SocketSource {
  constructor(addresses: readonly Address[], readonly settings: ProxySettings, limit: ClientLimit) {
    const [network, greet] = [new Network(settings.net), proxyHandshake(settings)];
    super(addresses, async (address) => {
      const wires = await network.listenForWires(address);
      const clients = handshaking(wires, "proxy", network.reporter, async (wire, signal) => {
        const request = await greet(wire, signal);
        return Object.assign(wireEndpoint(request.wire, request.protocol), { request });
      });
      return { ...clients, protocol: wires.protocol };
    }, limit);
  }

  override async open(route: Route): Promise<void> {
    await super.open(route);
    const { isLogin, permits, net } = this.settings;
    if (isLogin || net.tls.clientCa || permits.length + net.access.allow.length > 0) return;
    const open = this.bound.find(({ host, port }) => port !== undefined && !isLoopback(host));
    if (!open) return;
    net.reporter.warn(
      `whoever reaches ${formatSocketAddress(open)} can connect anywhere from this host; ` +
        "limit that with --login-file, --allow or --permit",
    );
  }
}

/** Whatever each client of a `ProxySource` has asked for. */
export class RequestedTarget implements Target {
  readonly addresses = ["(as each client asks)"];
  readonly #network: Network;

  constructor(readonly settings: ProxySettings) {
    this.#network = new Network(settings.net);
  }

  async #dial(target: ProxyRequest["target"]): Promise<Endpoint> {
    const { permits, net } = this.settings;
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

  async serve(client: Endpoint, route: Route): Promise<void> {
    const [{ request }, { reporter }] = [client as Client, route.runtime];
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
    await route.link(client, () => connection);
  }
}
