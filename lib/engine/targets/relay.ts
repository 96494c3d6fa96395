// `netrex forward --via`: listens here, and has the relay connect to the target for each client.
import type { Endpoint } from "../../base/endpoint.ts";
import { failedTo } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import type { OutputFormat } from "../../local/stdout.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import { proxyHeader, type ProxyProtocol } from "../../net/proxy/protocol_header.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { ClientLimit, clientsThatFit } from "../client_limit.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { type ClientPlan, TunnelClient } from "../../tunnel/client/client.ts";
import { TokenKey } from "../../tunnel/link/token.ts";
import type { Tunnel } from "../../tunnel/mux/tunnel.ts";
import { MAX_VISITORS } from "../../tunnel/protocol.ts";

export interface ForwardViaPlan extends ClientPlan {
  readonly listen: Address;
  /** As the relay's host knows it. */
  readonly target: Address;
  readonly net: NetSettings;
  readonly proxyProtocol?: ProxyProtocol;
  readonly output?: OutputFormat;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxVisitors?: number;
}

export async function runForwardVia(plan: ForwardViaPlan): Promise<number> {
  const { net: { reporter }, target: { transport, host, port }, proxyProtocol } = plan;
  const [target, relay] = [formatAddress(plan.target), formatAddress(plan.relay)];
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  const output = plan.output && service.printTo(plan.output);
  const most = Math.min(plan.maxVisitors ?? MAX_VISITORS, clientsThatFit(1));
  const evicts = TRANSPORTS[plan.listen.transport].framing === "datagram" && !plan.maxVisitors;
  let latest: Tunnel | undefined;
  let next = Promise.withResolvers<Tunnel>();

  function onOpen(tunnel: Tunnel): void {
    next.resolve(latest = tunnel);
    next = Promise.withResolvers();
    reporter.event("reaching", `Reaching ${target} through ${relay}`, { target, relay });
  }

  /** A client that comes while there is no tunnel waits as long as a dial may take. */
  async function carry(client: Endpoint): Promise<void> {
    const tunnel = latest?.isOpen
      ? latest
      : await withDeadline(plan.relayNet.connectTimeout, undefined, () => next.promise)
        .catch((error) => {
          throw failedTo(`connect to ${target}, with no tunnel to ${relay}`, error);
        });
    const channel = tunnel.open({ remote: client.remote, local: client.local }).feeds(client);
    if (proxyProtocol) {
      const writer = channel.writable.getWriter();
      // A failure shows when the channel is read.
      await writer.write(proxyHeader(proxyProtocol, client)).catch(() => {});
      writer.releaseLock();
    }
    await service.link(client, channel);
  }

  return await service.run(async () => {
    const client = new TunnelClient(plan, service, await TokenKey.from(plan.token), {
      requests: () => [{ kind: "reach", datagrams: transport === "udp", host, port }],
      newFeature: "forward --via",
      onOpen,
    });
    const [listener] = await service.listen([plan.listen], new Network(plan.net));
    const serving = service.serve(listener, new ClientLimit(most, evicts), carry);
    await Promise.all([client.stayConnected(), serving]);
    await client.close();
    await output?.endWrite();
  });
}
