// `netrex expose`: keeps a tunnel to a relay, and connects each visitor to the local service.
import type { Listener, SocketAddress } from "../../../base/endpoint.ts";
import { causeOf, failedTo } from "../../../base/errors.ts";
import { Inbox } from "../../../base/inbox.ts";
import { isWildcard } from "../../../base/ip.ts";
import { Backoff, onAbort, sleep, withDeadline } from "../../../base/time.ts";
import { type Address, formatAddress } from "../../../net/address/address.ts";
import { closingOnFailure } from "../../../net/handshake.ts";
import { Network } from "../../../net/network.ts";
import type { NetSettings } from "../../../net/settings.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { FORWARD } from "../../../router/policy.ts";
import { Router } from "../../../router/router.ts";
import type { EndingRules } from "../../../router/timeouts.ts";
import { ClientLimit, clientsThatFit } from "../../../session/client_limit.ts";
import { reportConnected } from "../../../session/events.ts";
import { Service, type ServiceOptions } from "../../../session/service.ts";
import { Refusal, requestTunnel } from "../link/handshake.ts";
import { type RelayDial, relayDial } from "../link/secure.ts";
import { randomBytes, TokenKey } from "../link/token.ts";
import type { Channel } from "../mux/channel.ts";
import { MAX_VISITORS, Tunnel } from "../mux/tunnel.ts";
import { CLIENT_KEY_BYTES, ProtocolError, type Request } from "../protocol.ts";

export interface ExposePlan {
  readonly target: Address;
  /** The target as the user is told of it. */
  readonly targetName: string;
  readonly source?: Required<SocketAddress>;
  readonly targetNet: NetSettings;
  readonly relay: Address;
  readonly relayNet: NetSettings;
  /** Zero leaves it to the relay. */
  readonly port: number;
  readonly token: string;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxVisitors?: number;
}

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5_000;
/** A tunnel that lasted this long has shown that the path works, and resets the pauses. */
const STEADY_MS = 5_000;

class Exposer {
  readonly #visitors: Inbox<Channel>;
  readonly #limit: ClientLimit;
  readonly #tunnels = new Set<Tunnel>();
  readonly #relayName: string;
  readonly #targetNetwork: Network;
  readonly #dialRelay: RelayDial;
  #request: Request;
  #hasConnected = false;

  constructor(readonly plan: ExposePlan, readonly service: Service, readonly key: TokenKey) {
    const maxVisitors = Math.min(plan.maxVisitors ?? MAX_VISITORS, clientsThatFit(1));
    this.#limit = new ClientLimit(maxVisitors);
    // The relay keeps to the limit, but counts a visitor out before this end is through with it.
    this.#visitors = new Inbox<Channel>(MAX_VISITORS, (channel) => channel.reset());
    this.#targetNetwork = new Network(plan.targetNet).from(plan.source);
    this.#dialRelay = relayDial(plan.relayNet);
    this.#relayName = formatAddress(plan.relay);
    this.#request = {
      clientKey: randomBytes(CLIENT_KEY_BYTES),
      datagrams: TRANSPORTS[plan.target.transport].framing === "datagram",
      port: plan.port,
      maxVisitors,
    };
  }

  /** Resolves once stopped, with every visitor served. Rejects at a final refusal. */
  async run(): Promise<void> {
    const { service } = this;
    const visitors: Listener = {
      protocol: "tunnel",
      addresses: [],
      accept: () => this.#visitors.take(),
      close: () => this.#visitors.close(),
    };
    onAbort(service.stopping, () => visitors.close());
    await Promise.all([
      service.serve(visitors, this.#limit, (channel) => this.#carry(channel as Channel)),
      this.#stayConnected(),
    ]);
    await Promise.all([...this.#tunnels].map((tunnel) => tunnel.close()));
  }

  async #carry(channel: Channel): Promise<void> {
    const { plan, service } = this;
    const target = await this.#targetNetwork.dial(plan.target);
    reportConnected(service.reporter, target);
    await service.link(channel.feeds(target), target);
  }

  async #stayConnected(): Promise<void> {
    const { reporter, stopping } = this.service;
    const backoff = new Backoff(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
    let lastComplaint: string | undefined;
    while (!stopping.aborted) {
      try {
        const tunnel = await this.#connect();
        lastComplaint = undefined;
        const since = performance.now();
        await this.#use(tunnel);
        if (performance.now() - since > STEADY_MS) backoff.reset();
      } catch (error) {
        if (stopping.aborted) return;
        const failure = failedTo(`open a tunnel at ${this.#relayName}`, error);
        if (this.#isFinal(error)) throw failure;
        const complaint = `${failure.message}; trying again`;
        if (complaint === lastComplaint) reporter.detail("retry", complaint);
        else reporter.error(lastComplaint = complaint);
      }
      // The clients of a relay that has restarted do not all come back in the same instant.
      await sleep(Math.random() * FIRST_PAUSE_MS, stopping);
      await backoff.wait(stopping);
    }
  }

  /** What is a mistake at the start may later be a passing state of the relay or the network. */
  #isFinal(error: unknown): boolean {
    if (!(error instanceof Refusal)) return error instanceof ProtocolError && !this.#hasConnected;
    if (error.reason === "taken" || error.reason === "full") return !this.#hasConnected;
    return error.reason !== "held";
  }

  async #connect(): Promise<Tunnel> {
    const { relay, relayNet } = this.plan;
    const attempt = async (signal: AbortSignal) => {
      const secured = await this.#dialRelay(relay, signal);
      const { wire } = secured;
      const handshake = () => requestTunnel(wire, { ...secured, key: this.key }, this.#request);
      return { wire, ...await closingOnFailure(wire, signal, handshake) };
    };
    const { wire, address, roundTrip } = await withDeadline(
      relayNet.connectTimeout,
      this.service.stopping,
      attempt,
      (late) => late.wire.close(),
    );
    this.#hasConnected = true;
    this.#request = { ...this.#request, port: address.port! };
    this.#announce(address);
    const onChannel = (channel: Channel) => void this.#visitors.offer(channel);
    return new Tunnel(wire, { datagrams: this.#request.datagrams, roundTrip, onChannel });
  }

  #announce(granted: SocketAddress): void {
    const { relay, targetName: target } = this.plan;
    const [host, port] = [isWildcard(granted.host) ? relay.host : granted.host, granted.port!];
    const transport = this.#request.datagrams ? "udp" : "tcp";
    const address = formatAddress({ transport, host, port });
    const fields = { target, address, host, port, protocol: transport.toUpperCase() };
    this.service.reporter.event("exposed", `Exposed ${target} at ${address}`, fields);
  }

  /** Resolves when the tunnel brings no more visitors. Those that it has may still be finishing. */
  async #use(tunnel: Tunnel): Promise<void> {
    const { reporter, stopping } = this.service;
    this.#tunnels.add(tunnel);
    tunnel.closed.then(() => this.#tunnels.delete(tunnel));
    const withdraw = onAbort(stopping, () => tunnel.sayGoodbye());
    const failure = await tunnel.retired;
    withdraw();
    if (stopping.aborted) return;
    const why = failure ? causeOf(failure) : "the relay is stopping";
    reporter.warn(`lost the tunnel at ${this.#relayName}: ${why}; reconnecting`);
  }
}

export async function runExpose(plan: ExposePlan): Promise<number> {
  const { reporter } = plan.relayNet;
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  return await service.run(async () => {
    await new Exposer(plan, service, await TokenKey.from(plan.token)).run();
  });
}
