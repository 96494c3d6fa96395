// `netrex forward`: a new connection to a target for each client.
import type { Endpoint } from "../../base/endpoint.ts";
import { causeOf } from "../../base/errors.ts";
import type { OutputFormat } from "../../local/stdout.ts";
import { type Address, type Target, TRANSPORTS } from "../../net/address/address.ts";
import type { NetOptions } from "../../net/settings.ts";
import { dial } from "../../net/network.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import { reportConnected } from "../../session/events.ts";
import { seatsFor } from "../../session/client_limit.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";

export interface ForwardPlan {
  readonly listen: Address;
  readonly targets: readonly Target[];
  readonly net: NetOptions;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxClients?: number;
  readonly output?: OutputFormat;
}

/** How long a target that failed is tried only after the others. */
const SUSPECT_MS = 2_000;

/** Dials targets in turn, passing over those that fail. */
class Rota {
  readonly #suspectUntil = new Map<Target, number>();
  readonly #options: Map<Target, NetOptions>;
  #turn = 0;

  constructor(readonly targets: readonly Target[], readonly net: NetOptions) {
    this.#options = new Map(
      targets.map((each) => [each, { ...net, source: each.source ?? net.source }]),
    );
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

  async dial(): Promise<[Target, Endpoint]> {
    const order = this.#inOrder();
    for (let at = 0;; at++) {
      try {
        return [order[at], await dial(order[at].address, this.#options.get(order[at])!)];
      } catch (error) {
        this.suspect(order[at]);
        if (at === order.length - 1) throw error;
        this.net.reporter.warn(`${causeOf(error)}; trying the next target`);
      }
    }
  }
}

export async function runForward(plan: ForwardPlan): Promise<number> {
  const { reporter } = plan.net;
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  const output = plan.output && service.printTo(plan.output);
  const rota = new Rota(plan.targets, plan.net);
  const datagrams = TRANSPORTS[plan.listen.transport].framing === "datagram";
  const seats = seatsFor(plan.maxClients, datagrams, datagrams ? 1 : 2);

  async function forward(client: Endpoint): Promise<void> {
    const [target, connection] = await rota.dial();
    reportConnected(reporter, connection);
    const [, far] = await service.link(client, connection);
    // A dead UDP target shows only after something was sent to it.
    if (far.isDatagram && far.failure !== undefined) rota.suspect(target);
  }

  return await service.run(async () => {
    const [listener] = await service.listen([plan.listen], plan.net);
    await service.serve(listener, seats, forward);
    await output?.endWrite();
  });
}
