// `netrex join`: opens two sides, and carries what each sends to the other.
import { type Endpoint, wrapEndpoint } from "../../base/endpoint.ts";
import { causeOf, failedTo } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Stage } from "../../base/stage.ts";
import { sleep } from "../../base/time.ts";
import { tracer, type TraceSettings } from "../../local/trace.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { becomeUser, type User } from "../../os/accounts.ts";
import { Router } from "../../router/router.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { ClientLimit, clientLimitFor, MAX_CHILDREN } from "../client_limit.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { withStages } from "../../stages/staged.ts";
import { pollIfAllPlain } from "../../commands/common/polling.ts";
import { inPiecesOf } from "../../commands/join/stages.ts";
import { Opener } from "./opener.ts";
import { Joined } from "./policy.ts";
import { Shared } from "./shared.ts";
import { isSocket, type Side } from "./side.ts";

export interface JoinPlan {
  readonly sides: readonly [Side, Side];
  readonly reporter: Reporter;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly linger?: number;
  readonly maxClients?: number;
  readonly maxSend?: number;
  readonly trace?: TraceSettings;
  readonly user?: User;
}

/** Which side counts as the client, for faults and recordings. */
function clientIndex(sides: readonly Side[]): number {
  const tests: ((side: Side) => boolean)[] = [
    ({ keeps }) => keeps,
    ({ resource }) => resource.kind === "listen",
    ({ resource }) => !isSocket(resource),
  ];
  return tests.map((test) => sides.findIndex(test)).find((index) => index >= 0) ?? 0;
}

export async function runJoin(plan: JoinPlan): Promise<number> {
  const client = clientIndex(plan.sides);
  const addresses = plan.sides.flatMap(({ resource }) =>
    resource.kind === "listen"
      ? [resource.address]
      : resource.kind === "target"
      ? [resource.target.address]
      : []
  );
  if (addresses.length === 2 && !plan.trace && !plan.sides.some(({ output }) => output)) {
    pollIfAllPlain(addresses);
  }
  const policy = new Joined(plan.sides[client], plan.sides[1 - client], plan.linger);
  const service = await Service.start(new Router(policy, plan.rules), plan.reporter, plan.service);
  return await service.run(() => new Join(plan, service, client).run());
}

class Join {
  readonly #openers: Opener[];
  readonly #repeats: boolean;
  readonly #trace: Stage[];

  constructor(readonly plan: JoinPlan, readonly service: Service, readonly client: number) {
    this.#repeats = plan.sides[client].keeps;
    this.#openers = plan.sides.map((side) => new Opener(side, service, this.#repeats));
    this.#trace = plan.trace ? [tracer(plan.trace, "><")] : [];
  }

  async run(): Promise<void> {
    const { service, plan: { user } } = this;
    try {
      if (user) {
        for (const opener of this.#openers) await opener.prepare();
        await Promise.try(becomeUser, user)
          .catch((error) => Promise.reject(failedTo(`become ${user.name}`, error)));
      }
      this.#warnOfOpenCommand();
      if (this.#repeats) await this.#repeat();
      else await this.#carryFrom(0, await this.#openers[0].open());
    } catch (error) {
      if (!service.stopping.aborted) throw error;
      if (!this.#repeats && this.plan.sides[0].resource.kind !== "listen") service.noteCutShort();
    }
    await Promise.all(this.#openers.flatMap(({ commands }) => [...commands]));
  }

  #warnOfOpenCommand(): void {
    const resources = this.plan.sides.map(({ resource }) => resource);
    const isOpen = resources.some((resource) =>
      resource.kind === "listen" && TRANSPORTS[resource.address.transport].over !== "unix" &&
      resource.address.host !== "localhost" && !isLoopback(resource.address.host) &&
      resource.net.access.allow.length === 0 && !resource.net.tls.clientCa
    );
    if (!isOpen || !resources.some(({ kind }) => kind === "command")) return;
    this.plan.reporter.warn(
      "anyone who can reach this port can talk to the command; limit that with --allow",
    );
  }

  /** Takes over one side's endpoint, opens the other side, and waits until both are closed. */
  async #carryFrom(index: number, own: Endpoint, shared?: Shared): Promise<void> {
    const { service, client, plan: { maxSend } } = this;
    const other = shared?.borrow() ?? await this.#openers[1 - index].open(own).catch((error) => {
      own.reset();
      throw error;
    });
    const ends = index === 0 ? [own, other] : [other, own];
    for (const at of [0, 1]) {
      if (maxSend && ends[at].framing === "stream" && ends[1 - at].framing !== "stream") {
        ends[at] = wrapEndpoint(withStages(ends[at], [inPiecesOf(maxSend)]), {
          framing: "message",
        });
      }
    }
    ends[0] = withStages(ends[0], this.#trace);
    service.reporter.detail("joined", "Both sides are open");
    const peers = await service.link(ends[client], ends[1 - client]);
    if (this.#repeats) return;
    if (peers.some(({ failure }) => failure !== undefined)) service.status = 1;
    if (peers.some(({ ending }) => ending === "stopped")) service.noteCutShort();
  }

  /** A side that comes before the one that repeats is opened once, and so is stdio. */
  async #repeat(): Promise<void> {
    const { service, client } = this;
    const [lead, other] = [this.#openers[client], this.#openers[1 - client]];
    const shared = client === 1 || other.side.resource.kind === "stdio"
      ? new Shared(await other.open(), (error) => {
        if (!service.stopping.aborted) service.fail(error);
        service.abandon();
      })
      : undefined;
    const carry = (own: Endpoint) => this.#carryFrom(client, own, shared);
    try {
      if (lead.side.resource.kind !== "listen") return await this.#keepConnecting(lead, carry);
      await service.serve(await lead.listener(), this.#limit(), (own) => carry(lead.shaped(own)));
    } finally {
      shared?.endpoint.close();
    }
  }

  #limit(): ClientLimit {
    const { maxClients, sides } = this.plan;
    const { resource } = sides[this.client];
    const spawns = sides[1 - this.client].resource.kind === "command";
    const datagrams = resource.kind === "listen" &&
      TRANSPORTS[resource.address.transport].framing === "datagram";
    const { capacity, evicts } = clientLimitFor(maxClients, datagrams, spawns ? 3 : 2);
    // A client that is one datagram ends by itself, and to evict it would lose its answer.
    const makesWay = evicts && resource.kind === "listen" && resource.datagrams === "peers";
    return new ClientLimit(
      Math.min(capacity, spawns ? maxClients ?? MAX_CHILDREN : Infinity),
      makesWay,
    );
  }

  async #keepConnecting(lead: Opener, carry: (own: Endpoint) => Promise<void>): Promise<void> {
    const { stopping, reporter } = this.service;
    const limit = this.#limit();
    const running = new Set<Promise<void>>();
    try {
      while (!stopping.aborted) {
        const session = carry(await lead.open()).catch((error) => {
          if (!stopping.aborted) reporter.error(causeOf(error));
        }).then(() => {
          running.delete(session);
          limit.leave();
        });
        running.add(session);
        limit.take();
        await sleep(lead.side.interval, stopping);
        while (limit.full) await limit.untilChange();
      }
    } finally {
      await Promise.all(running);
    }
  }
}
