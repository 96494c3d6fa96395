// `netrex forward`: a new connection to a target for each client.
import type { Endpoint } from "../../base/endpoint.ts";
import { causeOf } from "../../base/errors.ts";
import type { OutputFormat } from "../../local/stdout.ts";
import type { Address, Target } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import { proxyHeader, type ProxyProtocol } from "../../net/proxy/protocol_header.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { clientLimitFor } from "../client_limit.ts";
import { reportConnected } from "../events.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { pollIfAllPlain } from "../../commands/common/polling.ts";

export interface ForwardPlan {
  readonly listen: Address;
  readonly targets: readonly Target[];
  readonly net: NetSettings;
  readonly proxyProtocol?: ProxyProtocol;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxClients?: number;
  readonly output?: OutputFormat;
}

/** How long a target that failed is tried only after the others. */
const SUSPECT_MS = 2_000;

/** Dials targets in turn, passing over those that fail. */
export class RoundRobin {
  readonly #suspectUntil = new Map<Target, number>();
  readonly #networks: Map<Target, Network>;
  #turn = 0;

  constructor(
    readonly targets: readonly Target[],
    readonly network: Network,
    readonly proxyProtocol?: ProxyProtocol,
  ) {
    this.#networks = new Map(targets.map((each) => [each, network.from(each.source)]));
  }

  suspect(target: Target): void {
    this.#suspectUntil.set(target, performance.now() + SUSPECT_MS);
  }

  #inOrder(): readonly Target[] {
    const { targets } = this;
    if (targets.length === 1) return targets;
    const isSuspect = (target: Target) => (this.#suspectUntil.get(target) ?? 0) > performance.now();
    const healthy = targets.filter((target) => !isSuspect(target));
    const first = this.#turn++ % Math.max(healthy.length, 1);
    return [...healthy.slice(first), ...healthy.slice(0, first), ...targets.filter(isSuspect)];
  }

  async dial(client: Endpoint): Promise<[Target, Endpoint]> {
    const header = this.proxyProtocol && proxyHeader(this.proxyProtocol, client);
    const order = this.#inOrder();
    for (let at = 0;; at++) {
      try {
        const network = this.#networks.get(order[at])!;
        return [order[at], await network.dial(order[at].address, undefined, header)];
      } catch (error) {
        this.suspect(order[at]);
        if (at === order.length - 1) throw error;
        this.network.reporter.warn(`${causeOf(error)}; trying the next target`);
      }
    }
  }
}

export async function runForward(plan: ForwardPlan): Promise<number> {
  const { reporter } = plan.net;
  pollIfAllPlain([plan.listen, ...plan.targets.map(({ address }) => address)], plan.output);
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  const output = plan.output && service.printTo(plan.output);
  const network = new Network(plan.net);
  const targets = new RoundRobin(plan.targets, network, plan.proxyProtocol);
  const datagrams = TRANSPORTS[plan.listen.transport].framing === "datagram";
  const limit = clientLimitFor(plan.maxClients, datagrams, datagrams ? 1 : 2);

  async function forward(client: Endpoint): Promise<void> {
    const [target, connection] = await targets.dial(client);
    reportConnected(reporter, connection);
    const [, far] = await service.link(client, connection);
    // A dead UDP target shows only after something was sent to it.
    if (far.isDatagram && far.failure !== undefined) targets.suspect(target);
  }

  return await service.run(async () => {
    const [listener] = await service.listen([plan.listen], network);
    await service.serve(listener, limit, forward);
    await output?.endWrite();
  });
}
