// The main command: listeners and targets, all in one router with the local side.
import type { Endpoint, Listener, SocketAddress } from "../../base/endpoint.ts";
import { causeOf, Failure, UsageError } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import { formatDuration } from "../../base/text.ts";
import { Backoff, GRACE_MS, sleep } from "../../base/time.ts";
import type { Stage } from "../../base/stage.ts";
import { type Address, formatAddress, type Target } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import type { Peer } from "../../router/peer.ts";
import type { Policy } from "../../router/policies/base.ts";
import { channels, HUB, NONE } from "../../router/policy.ts";
import { ClientLimit, clientLimitFor, MAX_CHILDREN } from "../client_limit.ts";
import { reportConnected } from "../events.ts";
import type { Role } from "../../stages/faults.ts";
import { type LocalPlan, LocalSide } from "./local_side.ts";
import { PromptDirect, PromptHub } from "./prompt_policies.ts";
import { listenForOneHandshake, triesOneHandshake } from "../sources/one_handshake.ts";
import { redial } from "../../base/redial.ts";
import type { Route, Source, Target as RouteTarget } from "../route.ts";
import type { Runtime } from "../runtime.ts";
import { listenOnAll } from "../sources/socket.ts";

export type RoutingMode = "none" | "hub" | "channels" | "linger-channels";

export interface ConversationPlan {
  /** A listener that does not `keep` on closes once its clients have come and gone. */
  readonly listens: readonly { readonly address: Address; readonly keep: boolean }[];
  readonly targets: readonly Target[];
  /** In place of the network. What it depends on is stopped when the conversation is over. */
  readonly dial?: (signal: AbortSignal) => Promise<Endpoint>;
  readonly routing: RoutingMode;
  readonly local: LocalPlan;
  readonly net: NetSettings;
  readonly maxClients?: number;
  readonly reconnect: { readonly afterClose: boolean; readonly afterError: boolean };
  readonly exitAfterInput: boolean;
  /** For each network peer. */
  readonly stages: readonly Stage[];
  /** Whether a stage ends each peer after some reads. */
  readonly countsReads: boolean;
  readonly timeoutFails: boolean;
  /** As in `Dialect`. */
  readonly endsPromptly: boolean;
  /** Whether the end of input is passed on to the peers that are there, and to no later one. */
  readonly endsPresentPeers: boolean;
}

const [FIRST_REDIAL_MS, LONGEST_REDIAL_MS] = [100, 2_000];
/** A connection that lasted this long earns a prompt redial. */
const STABLE_MS = 1_000;
/** Gives up on a target, whose error has been reported. */
const LOST = Symbol();

export function policyOf(plan: ConversationPlan): Policy {
  const { routing, listens, targets, endsPromptly, local } = plan;
  // A listener that only sends does not look at what its clients do.
  if (routing === "none") return endsPromptly && local.output ? new PromptDirect() : NONE;
  if (routing === "hub") return endsPromptly ? new PromptHub() : HUB;
  return channels(listens.length, targets.length, routing === "linger-channels");
}

/** The source of a route whose peers talk with this side, or with each other as the policy says. */
export class Conversation implements Source {
  readonly staysOpen = true;
  readonly target: RouteTarget;
  /** Whether it is meant to outlast any one connection. */
  readonly #isServer: boolean;
  /** So that copies of one target do not repeat one error. */
  readonly #lastComplaints = new Map<Target, string>();
  readonly #network: Network;
  #route!: Route;
  #runtime!: Runtime;
  #local!: LocalSide;
  #listeners: readonly Listener[] = [];
  #clients = 0;
  #lostTargets = 0;
  #sharedLimit?: ClientLimit;

  constructor(readonly plan: ConversationPlan) {
    const { listens, targets, reconnect, routing } = plan;
    this.#network = new Network(plan.net);
    this.#isServer = listens.some(({ keep }) => keep) || reconnect.afterClose;
    const others = targets.map(({ address }) => formatAddress(address));
    this.target = {
      addresses: others.length > 0 ? others : [`(${routing === "none" ? "this side" : routing})`],
      serve: (client, _, from) => this.#serve(client, from),
    };
  }

  get bound(): readonly SocketAddress[] {
    return this.#listeners.flatMap(({ addresses }) => addresses);
  }

  get address(): string {
    const [[first], [bound]] = [this.plan.listens, this.bound];
    return first
      ? formatAddress({ ...first.address, port: bound?.port ?? first.address.port })
      : "(this side)";
  }

  async open(route: Route): Promise<void> {
    const { listens, local, exitAfterInput } = this.plan;
    [this.#route, this.#runtime] = [route, route.runtime];
    const addresses = listens.map(({ address }) => address);
    this.#listeners = await listenOnAll(addresses, (each) => this.#listen(each), route);
    const served = this.#listeners.map((listener, side) =>
      route.accept(listener, this.#clientLimitFor(addresses[side]))
    );
    this.#local = new LocalSide(local, route, listens.length > 0 && !exitAfterInput);
    route.runtime.own(route.runtime.started.then(() => this.#run(served)));
  }

  #listen(address: Address): Promise<Listener> {
    return !this.#isServer && triesOneHandshake(address, this.plan.net)
      ? listenForOneHandshake(address, this.plan.net, this.#runtime)
      : this.#network.listen(address);
  }

  async #run(sides: Promise<void>[]): Promise<void> {
    const [{ plan }, runtime] = [this, this.#runtime];
    this.#warnOfOpenShell();
    if (plan.endsPromptly && plan.listens.length === 0) this.#local.closeStdoutAfterPeer();
    const firstTries: Promise<void>[] = [];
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
      if (firstTries.length > 0 && this.#lostTargets === firstTries.length) runtime.stop();
      if (!this.#isServer && plan.local.input.mode === "exec-shared") this.#concludeAfterLastPeer();
      return this.#runInput();
    });
    await Promise.all(sides);
    await this.#local.close();
    if (plan.dial) runtime.stop();
  }

  #sendsStdin(): boolean {
    return this.plan.routing === "none" && this.plan.local.input.mode === "stdin";
  }

  #warnOfOpenShell(): void {
    const { local, net } = this.plan;
    const exposed = this.#listeners.flatMap(({ addresses }) => addresses)
      .some(({ host, port }) => port !== undefined && !isLoopback(host));
    if (!exposed || !("command" in local.input) || net.access.allow.length > 0) return;
    net.reporter.warn(
      "anyone who can reach this port can talk to the command; limit that with --allow",
    );
  }

  #concludeAfterLastPeer(): void {
    const { router } = this.#runtime;
    router.onPeerEnded = () => {
      if (!router.peers.all.every((peer) => peer.ended)) return;
      this.#runtime.stop();
      this.#local.conclude();
    };
  }

  async #runInput(): Promise<void> {
    const { input } = this.#local;
    const { router } = this.#runtime;
    if (!input) return;
    try {
      await router.runInput(input);
    } catch (error) {
      // A reset tells the peers that what they got is not all.
      for (const peer of router.peers.all) peer.endpoint.reset();
      this.#runtime.fail(error);
      return this.#runtime.abandon();
    }
    if (this.plan.endsPresentPeers) router.peers.all.forEach((peer) => peer.endWrite());
    if (input.gone) await input.gone.then(() => this.#runtime.stop()).then(() => sleep(GRACE_MS));
    else if (!this.plan.exitAfterInput) return;
    this.#runtime.stop();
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

  async #serve(client: Endpoint, listener: Listener): Promise<void> {
    const side = this.#listeners.indexOf(listener);
    const { address, keep } = this.plan.listens[side];
    const takesOne = !keep && this.#clientLimitFor(address).capacity === 1;
    // Nobody should be left queueing for a turn that will not come.
    if (takesOne && client.framing !== "datagram") listener.close();
    this.#clients++;
    let peer: Peer | undefined;
    try {
      peer = this.#add(client, "inbound", side);
      await this.#see(peer);
      if (peer.failure !== undefined && !keep) this.#runtime.failed = true;
    } finally {
      // A datagram peer comes and goes, so only the user's own limit ends its listener.
      const counts = !peer?.isDatagram || peer.ending === "limit" ||
        peer.ending === "done" && this.plan.countsReads;
      if (--this.#clients === 0 && counts) this.#closeOneTimeListeners();
    }
  }

  async #see(peer: Peer): Promise<void> {
    await this.#runtime.see(peer);
    if (!this.plan.timeoutFails || peer.ending !== "limit" || this.#isServer) return;
    this.#runtime.fail(
      new Failure(
        `timed out: nothing moved for ${formatDuration(this.#runtime.settings.rules.silence!)}`,
      ),
    );
  }

  #closeOneTimeListeners(): void {
    this.#listeners.forEach((listener, side) => this.plan.listens[side].keep || listener.close());
  }

  #add(endpoint: Endpoint, kind: "inbound" | "outbound", side: number): Peer {
    const localPartner = this.#local.localPartnerFor(endpoint);
    const [role, { stages }] = [this.#roleOf(kind, side), this.plan];
    return this.#route.add(endpoint, { attachment: { kind, side }, role, stages, localPartner });
  }

  /** In channels, "up" runs from the clients, or from the first side if all are of one kind. */
  #roleOf(kind: "inbound" | "outbound", side: number): Role {
    const { routing, listens, targets } = this.plan;
    if (!routing.endsWith("channels") || listens.length + targets.length === 1) return "peer";
    const bothKinds = listens.length > 0 && targets.length > 0;
    return (bothKinds ? kind === "inbound" : side === 0) ? "client" : "target";
  }

  async #keepConnected(target: Target, side: number, onTried: () => void): Promise<void> {
    const [{ net, reconnect }, runtime] = [this.plan, this.#runtime];
    const [signal, backoff] = [runtime.stopping, new Backoff(FIRST_REDIAL_MS, LONGEST_REDIAL_MS)];
    const [network, pause] = [this.#network.from(target.source), () => backoff.wait(signal)];
    const connect = async () => {
      const endpoint = await (this.plan.dial?.(signal) ?? network.dial(target.address, signal));
      try {
        reportConnected(net.reporter, endpoint);
        return this.#add(endpoint, "outbound", side);
      } catch (error) {
        endpoint.reset();
        throw error;
      }
    };
    const onFailure = (error: unknown) => {
      if (error instanceof UsageError) throw error;
      const complaint = causeOf(error) + (reconnect.afterError ? "; will keep trying" : "");
      if (complaint !== this.#lastComplaints.get(target)) net.reporter.error(complaint);
      this.#lastComplaints.set(target, complaint);
      if (!reconnect.afterError) throw LOST;
      onTried();
    };
    try {
      for (let peer; (peer = await redial(connect, { signal, onFailure, pause })); await pause()) {
        this.#lastComplaints.delete(target);
        onTried();
        const opened = performance.now();
        await this.#see(peer);
        if (performance.now() - opened >= STABLE_MS) backoff.reset();
        if (!this.#redialsAfter(peer)) return;
      }
    } catch (error) {
      if (error !== LOST) throw error;
      this.#lostTargets++;
      runtime.failed = true;
      return onTried();
    }
    if (!this.#isServer && this.#listeners.length === 0) runtime.noteCutShort();
  }

  /** Notes how a target's connection ended, and says whether to make another. */
  #redialsAfter(peer: Peer): boolean {
    const [{ reconnect }, runtime] = [this.plan, this.#runtime];
    if (peer.ending === "stopped" && !this.#isServer) runtime.noteCutShort();
    if (peer.failure === undefined && peer.ending !== "stalled") return reconnect.afterClose;
    // No new connection brings back what this one lost.
    const lostInput = peer.sent > 0 && this.#sendsStdin();
    if (lostInput || !reconnect.afterError) runtime.failed = true;
    return reconnect.afterError && !(lostInput && runtime.router.inputIsOver && !this.#isServer);
  }
}
