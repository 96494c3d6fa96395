// The main command: listeners and targets, all in one router with the local side.
import type { Endpoint, Listener } from "../../base/endpoint.ts";
import { causeOf, Failure, UsageError } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import { formatDuration } from "../../base/text.ts";
import { Backoff, GRACE_MS, sleep } from "../../base/time.ts";
import type { Stage } from "../../base/stage.ts";
import type { Address, Target } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { kindOf } from "../../os/stdio.ts";
import type { Peer } from "../../router/peer.ts";
import type { Policy } from "../../router/policies/base.ts";
import { channels, HUB, NONE } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { ClientLimit, clientLimitFor, MAX_CHILDREN } from "../client_limit.ts";
import { reportConnected } from "../events.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { withStages } from "../../stages/staged.ts";
import type { Role } from "../../stages/faults.ts";
import { pollIfAllPlain } from "../../commands/common/polling.ts";
import { type LocalPlan, LocalSide } from "./local_side.ts";

export type RoutingMode = "none" | "hub" | "channels" | "linger-channels";

export interface ConversationPlan {
  /** A listener that does not `keep` on closes once its clients have come and gone. */
  readonly listens: readonly { readonly address: Address; readonly keep: boolean }[];
  readonly targets: readonly Target[];
  readonly routing: RoutingMode;
  readonly local: LocalPlan;
  readonly net: NetSettings;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxClients?: number;
  readonly reconnect: { readonly afterClose: boolean; readonly afterError: boolean };
  readonly exitAfterInput: boolean;
  /** For each network peer. */
  readonly stages: readonly Stage[];
  /** Whether a stage ends each peer after some reads. */
  readonly countsReads: boolean;
  readonly timeoutFails: boolean;
}

const [FIRST_REDIAL_MS, LONGEST_REDIAL_MS] = [100, 2_000];
/** A connection that lasted this long earns a prompt redial. */
const STABLE_MS = 1_000;

function policyOf({ routing, listens, targets }: ConversationPlan): Policy {
  if (routing === "none") return NONE;
  if (routing === "hub") return HUB;
  return channels(listens.length, targets.length, routing === "linger-channels");
}

export async function runConversation(plan: ConversationPlan): Promise<number> {
  const { mode } = plan.local.input;
  if (
    mode === "stdin" ? kindOf("stdin") !== "other" : ["none", "echo", "generator"].includes(mode)
  ) {
    const addresses = [...plan.listens, ...plan.targets].map(({ address }) => address);
    pollIfAllPlain(addresses, plan.local.output);
  }
  const router = new Router(policyOf(plan), plan.rules);
  const service = await Service.start(router, plan.net.reporter, plan.service);
  return await service.run(async () => {
    const network = new Network(plan.net);
    const listeners = await service.listen(plan.listens.map(({ address }) => address), network);
    await new Conversation(plan, service, network, listeners).run();
  });
}

class Conversation {
  readonly #local: LocalSide;
  /** Whether it is meant to outlast any one connection. */
  readonly #isServer: boolean;
  /** So that retries and copies of one target do not repeat one error. */
  readonly #lastComplaints = new Map<Target, string>();
  #clients = 0;
  #lostTargets = 0;
  #sharedLimit?: ClientLimit;

  constructor(
    readonly plan: ConversationPlan,
    readonly service: Service,
    readonly network: Network,
    readonly listeners: Listener[],
  ) {
    const { listens, reconnect } = plan;
    this.#local = new LocalSide(plan.local, service, listens.length > 0 && !plan.exitAfterInput);
    this.#isServer = listens.some(({ keep }) => keep) || reconnect.afterClose;
  }

  async run(): Promise<void> {
    const { plan, service } = this;
    this.#warnOfOpenShell();
    const firstTries: Promise<void>[] = [];
    const sides = this.listeners.map((listener, side) => this.#serve(listener, side));
    plan.targets.forEach((target, at) => {
      for (let copy = 0; copy < target.copies; copy++) {
        const tried = Promise.withResolvers<void>();
        firstTries.push(tried.promise);
        sides.push(this.#keepConnected(target, plan.listens.length + at, tried.resolve));
      }
    });
    this.#local.watchSharedChild(Promise.all(firstTries));
    // Input waits for every target, so that a quick one does not get the start of it alone.
    Promise.all(firstTries).then(() => {
      if (firstTries.length > 0 && this.#lostTargets === firstTries.length) service.stop();
      if (!this.#isServer && plan.local.input.mode === "exec-shared") this.#concludeAfterLastPeer();
      return this.#runInput();
    });
    await Promise.all(sides);
    await this.#local.close();
  }

  #sendsStdin(): boolean {
    return this.plan.routing === "none" && this.plan.local.input.mode === "stdin";
  }

  #warnOfOpenShell(): void {
    const { local, net } = this.plan;
    const exposed = this.listeners.flatMap(({ addresses }) => addresses)
      .some(({ host, port }) => port !== undefined && !isLoopback(host));
    if (!exposed || !("command" in local.input) || net.access.allow.length > 0) return;
    net.reporter.warn(
      "anyone who can reach this port can talk to the command; limit that with --allow",
    );
  }

  #concludeAfterLastPeer(): void {
    const { router } = this.service;
    router.onPeerEnded = () => {
      if (!router.peers.all.every((peer) => peer.ended)) return;
      this.service.stop();
      this.#local.conclude();
    };
  }

  async #runInput(): Promise<void> {
    const { input } = this.#local;
    const { router } = this.service;
    if (!input) return;
    try {
      await router.runInput(input);
    } catch (error) {
      // A reset tells the peers that what they got is not all.
      for (const peer of router.peers.all) peer.endpoint.reset();
      this.service.fail(error);
      return this.service.abandon();
    }
    if (input.gone) await input.gone.then(() => this.service.stop()).then(() => sleep(GRACE_MS));
    else if (!this.plan.exitAfterInput) return;
    this.service.stop();
    for (const peer of router.peers.all) router.finish(peer);
  }

  #clientLimitFor(address: Address): ClientLimit {
    const { maxClients, local: { input } } = this.plan;
    const datagrams = TRANSPORTS[address.transport].framing === "datagram";
    if (maxClients === undefined && !datagrams && this.#sendsStdin()) {
      return new ClientLimit(1);
    }
    if (this.#sharedLimit) return this.#sharedLimit;
    const spawns = input.mode === "exec";
    const allDatagrams = this.plan.listens
      .every((each) => TRANSPORTS[each.address.transport].framing === "datagram");
    const limit = clientLimitFor(
      maxClients,
      allDatagrams,
      (allDatagrams ? 0 : 1) + (spawns ? 4 : 0),
    );
    const most = spawns ? maxClients ?? MAX_CHILDREN : Infinity;
    return this.#sharedLimit = new ClientLimit(Math.min(limit.capacity, most), limit.evicts);
  }

  async #serve(listener: Listener, side: number): Promise<void> {
    const { address, keep } = this.plan.listens[side];
    const limit = this.#clientLimitFor(address);
    await this.service.serve(listener, limit, async (client) => {
      // Nobody should be left queueing for a turn that will not come.
      if (!keep && limit.capacity === 1 && client.framing !== "datagram") listener.close();
      this.#clients++;
      let peer: Peer | undefined;
      try {
        peer = this.#add(client, "inbound", side);
        await this.#see(peer);
        if (peer.failure !== undefined && !keep) this.service.status = 1;
      } finally {
        // A datagram peer comes and goes, so only the user's own limit ends its listener.
        const counts = !peer?.isDatagram || peer.ending === "limit" ||
          peer.ending === "done" && this.plan.countsReads;
        if (--this.#clients === 0 && counts) this.#closeOneTimeListeners();
      }
    });
  }

  async #see(peer: Peer): Promise<void> {
    await this.service.see(peer);
    if (!this.plan.timeoutFails || peer.ending !== "limit" || this.#isServer) return;
    this.service.fail(
      new Failure(`timed out: nothing moved for ${formatDuration(this.plan.rules.silence!)}`),
    );
  }

  #closeOneTimeListeners(): void {
    this.listeners.forEach((listener, side) => this.plan.listens[side].keep || listener.close());
  }

  #add(endpoint: Endpoint, kind: "inbound" | "outbound", side: number): Peer {
    const localPartner = this.#local.localPartnerFor(endpoint);
    const prepared = this.service.prepare(endpoint, kind, this.#roleOf(kind, side));
    return this.service.router.add(
      withStages(prepared, this.plan.stages),
      { kind, side },
      localPartner,
    );
  }

  /** In channels, "up" runs from the clients, or from the first side if all are of one kind. */
  #roleOf(kind: "inbound" | "outbound", side: number): Role {
    const { routing, listens, targets } = this.plan;
    if (!routing.endsWith("channels") || listens.length + targets.length === 1) return "peer";
    const bothKinds = listens.length > 0 && targets.length > 0;
    return (bothKinds ? kind === "inbound" : side === 0) ? "client" : "target";
  }

  async #keepConnected(target: Target, side: number, onTried: () => void): Promise<void> {
    const { service, plan: { net, reconnect } } = this;
    const network = this.network.from(target.source);
    const backoff = new Backoff(FIRST_REDIAL_MS, LONGEST_REDIAL_MS);
    while (!service.stopping.aborted) {
      let failed = true;
      let endpoint: Endpoint | undefined;
      try {
        endpoint = await network.dial(target.address, service.stopping);
        reportConnected(net.reporter, endpoint);
        const [peer, opened] = [this.#add(endpoint, "outbound", side), performance.now()];
        this.#lastComplaints.delete(target);
        onTried();
        await this.#see(peer);
        if (performance.now() - opened >= STABLE_MS) backoff.reset();
        if (peer.ending === "stopped" && !this.#isServer) service.noteCutShort();
        failed = peer.failure !== undefined || peer.ending === "stalled";
        if (failed && peer.sent > 0 && this.#sendsStdin()) {
          // No new connection brings back what this one lost.
          service.status = 1;
          if (service.router.inputIsOver && !this.#isServer) return;
        }
      } catch (error) {
        endpoint?.reset();
        if (service.stopping.aborted) break;
        if (error instanceof UsageError) throw error;
        const complaint = causeOf(error) + (reconnect.afterError ? "; will keep trying" : "");
        if (complaint !== this.#lastComplaints.get(target)) net.reporter.error(complaint);
        this.#lastComplaints.set(target, complaint);
        if (!reconnect.afterError) this.#lostTargets++;
        onTried();
      }
      if (failed && !reconnect.afterError) service.status = 1;
      if (!(failed ? reconnect.afterError : reconnect.afterClose)) return;
      await backoff.wait(service.stopping);
    }
    if (!this.#isServer && this.listeners.length === 0) service.noteCutShort();
  }
}
