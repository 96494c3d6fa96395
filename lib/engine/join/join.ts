// `netrex join`: opens two sides, and carries what each sends to the other.
import { type Endpoint, type SocketAddress, wrapEndpoint } from "../../base/endpoint.ts";
import { causeOf } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import type { Stage } from "../../base/stage.ts";
import { sleep } from "../../base/time.ts";
import { tracer, type TraceSettings } from "../../local/trace.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { ClientLimit, clientLimitFor, MAX_CHILDREN } from "../client_limit.ts";
import { withStages } from "../../stages/staged.ts";
import { inPiecesOf } from "./stages.ts";
import { Opener } from "./opener.ts";
import { Shared } from "./shared.ts";
import { isSocket, resourcesOf, type Side } from "./side.ts";
import { formatAddress } from "../../net/address/address.ts";
import type { Route, Source, Target } from "../route.ts";
import { Tasks } from "../tasks.ts";

export interface JoinPlan {
  readonly sides: readonly [Side, Side];
  readonly maxClients?: number;
  readonly maxSend?: number;
  readonly trace?: TraceSettings;
}

/** Which side counts as the client, for faults and recordings. */
export function clientIndex(sides: readonly Side[]): number {
  const tests: ((side: Side) => boolean)[] = [
    ({ keeps }) => keeps,
    ({ resource }) => resource.kind === "listen",
    ({ resource }) => !isSocket(resource),
  ];
  return tests.map((test) => sides.findIndex(test)).find((index) => index >= 0) ?? 0;
}

/** A command's line may hold a secret, so only its kind is shown. */
function nameOf({ resource }: Side): string {
  if (resource.kind === "listen") return formatAddress(resource.address);
  if (resource.kind === "target") return formatAddress(resource.target.address);
  return resource.kind === "file" ? `file:${resource.file.path}` : resource.kind;
}

/** One side is the source of a route, and the other its target. */
export class Join implements Source {
  readonly staysOpen = true;
  readonly target: Target;
  /** Which side is the source. */
  readonly client: number;
  readonly #repeats: boolean;
  #route!: Route;
  #openers: Opener[] = [];
  #trace: Stage[] = [];
  #shared?: Shared;

  constructor(readonly plan: JoinPlan) {
    this.client = clientIndex(plan.sides);
    this.#repeats = plan.sides[this.client].keeps;
    this.target = {
      addresses: [nameOf(plan.sides[1 - this.client])],
      serve: async (client) =>
        await this.#carryFrom(this.client, await this.#openers[this.client].adopt(client)),
    };
  }

  get bound(): readonly SocketAddress[] {
    return this.#openers[this.client]?.bound ?? [];
  }

  get address(): string {
    const [side, [bound]] = [this.plan.sides[this.client], this.bound];
    const { resource } = side;
    if (resource.kind !== "listen" || !bound?.port) return nameOf(side);
    return formatAddress({ ...resource.address, port: bound.port });
  }

  async open(route: Route): Promise<void> {
    const { plan, client } = this;
    const { runtime } = this.#route = route;
    this.#openers = plan.sides.map((side) => new Opener(side, route, this.#repeats));
    this.#trace = plan.trace ? [tracer(plan.trace, "><")] : [];
    for (const opener of this.#openers) await opener.openCopy();
    if (runtime.settings.user) { for (const opener of this.#openers) await opener.prepare(); }
    if (plan.sides[client].resource.kind === "listen") {
      runtime.readyAfter(this.#openers[client].listening);
    }
    runtime.own(runtime.started.then(() => this.#run()));
  }

  async #run(): Promise<void> {
    const { runtime } = this.#route;
    try {
      this.#warnOfOpenCommand();
      if (this.#repeats) await this.#repeat();
      else await this.#carryFrom(0, await this.#openers[0].open());
    } catch (error) {
      if (!runtime.stopping.aborted) throw error;
      if (!this.#repeats && this.plan.sides[0].resource.kind !== "listen") runtime.noteCutShort();
    }
    await Promise.all(this.#openers.flatMap(({ commands }) => [...commands]));
  }

  #warnOfOpenCommand(): void {
    const resources = this.plan.sides.flatMap(resourcesOf);
    const isOpen = resources.some((resource) =>
      resource.kind === "listen" && TRANSPORTS[resource.address.transport].over !== "unix" &&
      resource.address.host !== "localhost" && !isLoopback(resource.address.host) &&
      resource.net.access.allow.length === 0 && !resource.net.tls.clientCa
    );
    if (!isOpen || !resources.some(({ kind }) => kind === "command")) return;
    this.#route.runtime.reporter.warn(
      "anyone who can reach this port can talk to the command; limit that with --allow",
    );
  }

  /** Takes over one side's endpoint, opens the other side, and waits until both are closed. */
  async #carryFrom(index: number, own: Endpoint): Promise<void> {
    const [{ client, plan: { maxSend } }, { runtime }] = [this, this.#route];
    const other = this.#shared?.borrow() ??
      await this.#openers[1 - index].open(own).catch((error) => {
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
    runtime.reporter.detail("joined", "Both sides are open");
    const peers = await this.#route.link(ends[client], () => ends[1 - client]).catch((error) => {
      ends[client].reset();
      throw error;
    });
    if (this.#repeats) return;
    if (peers.some(({ failure }) => failure !== undefined)) runtime.failed = true;
    if (peers.some(({ ending }) => ending === "stopped")) runtime.noteCutShort();
  }

  /** A side that comes before the one that repeats is opened once, and so is stdio. */
  async #repeat(): Promise<void> {
    const [{ client }, { runtime }] = [this, this.#route];
    const [lead, other] = [this.#openers[client], this.#openers[1 - client]];
    this.#shared = client === 1 || other.side.resource.kind === "stdio"
      ? new Shared(await other.open(), (error) => {
        if (!runtime.stopping.aborted) runtime.fail(error);
        runtime.abandon();
      })
      : undefined;
    try {
      if (lead.side.resource.kind !== "listen") return await this.#keepConnecting(lead);
      await this.#route.accept(await lead.listener(), this.#limit());
    } finally {
      this.#shared?.endpoint.close();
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

  async #keepConnecting(lead: Opener): Promise<void> {
    const { stopping, reporter } = this.#route.runtime;
    const limit = this.#limit();
    const running = new Tasks();
    try {
      while (!stopping.aborted) {
        const session = this.#carryFrom(this.client, await lead.open()).catch((error) => {
          if (!stopping.aborted) reporter.error(causeOf(error));
        });
        running.add(session.then(() => limit.leave()));
        limit.take();
        await sleep(lead.side.retry.interval, stopping);
        while (limit.full) await limit.untilChange();
      }
    } finally {
      await running.untilDone();
    }
  }
}
