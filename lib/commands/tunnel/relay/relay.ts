// `netrex relay`: lets in clients that know the token, and carries visitors to them. It never dials.
import { type Endpoint, formatSocketAddress, type Listener } from "../../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, Failure, ignore } from "../../../base/errors.ts";
import { throttledWarning } from "../../../base/reporter.ts";
import { onAbort } from "../../../base/time.ts";
import type { Wire } from "../../../base/wire.ts";
import type { Address } from "../../../net/address/address.ts";
import { bindAll, type Binding } from "../../../net/listen/bind.ts";
import { Network } from "../../../net/network.ts";
import type { NetSettings } from "../../../net/settings.ts";
import { FORWARD } from "../../../router/policy.ts";
import { Router } from "../../../router/router.ts";
import type { EndingRules } from "../../../router/timeouts.ts";
import { ClientLimit, clientsThatFit } from "../../../session/client_limit.ts";
import { reportListening } from "../../../session/events.ts";
import { Service, type ServiceOptions } from "../../../session/service.ts";
import { receiveRequest, Refusal, refuse } from "../link/handshake.ts";
import { listenAsRelay, type RelayListener } from "../link/secure.ts";
import { TokenKey } from "../link/token.ts";
import { MAX_VISITORS, Tunnel } from "../mux/tunnel.ts";
import type { Request } from "../protocol.ts";
import { PendingHandshakes } from "./pending_handshakes.ts";
import { type Lease, PublicPorts } from "./ports.ts";

export interface RelayPlan {
  readonly listen: Address;
  /** The host of the public ports. */
  readonly bind: string;
  /** Sorted. */
  readonly ports: readonly number[];
  readonly token: string;
  /** Its access rules are for visitors. */
  readonly net: NetSettings;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxVisitors?: number;
  /** Called once clients can connect. */
  onListening(port: number): void;
}

const MAX_HANDSHAKES = 256;
/** How long a port is kept after a silence, which is what an outage looks like. */
const HOLD_AFTER_SILENCE_MS = 60_000;
/** The same after a close or a reset: a client that is still alive is back at once. */
const HOLD_AFTER_CLOSE_MS = 2_000;

class Relay {
  readonly #handshakes = new PendingHandshakes(Math.min(MAX_HANDSHAKES, clientsThatFit(4)));
  readonly #ports: PublicPorts;
  readonly #warn: (message: string) => void;

  constructor(
    readonly plan: RelayPlan,
    readonly service: Service,
    readonly key: TokenKey,
    readonly clients: RelayListener,
  ) {
    this.#ports = new PublicPorts(plan.ports, plan.bind, new Network(plan.net));
    this.#warn = throttledWarning(service.reporter);
  }

  /** Resolves once stopped, with every tunnel closed. */
  async serve(): Promise<void> {
    const { clients } = this;
    const hosting = new Set<Promise<unknown>>();
    onAbort(this.service.stopping, () => clients.close());
    for (let wire; (wire = await clients.accept());) {
      const hosted: Promise<unknown> = this.#welcome(wire).then(() => hosting.delete(hosted));
      hosting.add(hosted);
    }
    this.#handshakes.clear(new Failure("the relay is stopping"));
    await Promise.all(hosting);
  }

  async #welcome(connection: Wire): Promise<void> {
    const { reporter } = this.service;
    const client = formatSocketAddress(connection.remote);
    let wire = connection;
    const greeted = await this.#handshakes.admit(
      connection.remote.host,
      async (signal, onSecured) => {
        const secured = await this.clients.secure(connection, signal);
        onSecured();
        return await receiveRequest(wire = secured.wire, { ...secured, key: this.key });
      },
    ).catch((error) => {
      wire.close();
      if (error instanceof Refusal) return this.#warn(`refused ${client}: ${error.message}`);
      // A port check, a scan or a client's look at the certificate is no news.
      reporter.detail("handshake", `No tunnel for ${client}: ${causeOf(error)}`, { client });
    });
    if (!greeted) return;
    let lease: Lease;
    try {
      lease = await this.#ports.lease(greeted.request);
    } catch (error) {
      if (!(error instanceof Refusal) || error.reason === "version") throw error;
      this.#warn(`refused ${client}: ${error.message}`);
      await refuse(wire, error.reason, error.message);
      return wire.close();
    }
    const { request, roundTrip } = greeted;
    const tunnel = new Tunnel(wire, { datagrams: request.datagrams, roundTrip });
    await this.#host(tunnel, lease, request, client);
  }

  async #host(tunnel: Tunnel, lease: Lease, request: Request, client: string): Promise<void> {
    const { plan, service, service: { reporter } } = this;
    const { listener, port } = lease;
    const elsewhere = plan.bind !== plan.listen.host;
    const host = elsewhere ? listener.addresses[0].host : "0.0.0.0";
    tunnel.outbox.send({ kind: "grant", address: { host, port } });
    const { protocol } = listener;
    const [name, fields] = [`${protocol} port ${port} for ${client}`, { port, protocol, client }];
    reporter.event("tunnel-opened", `Opened ${name}`, fields);

    onAbort(lease.replaced, () => tunnel.abort(new Failure("it came back on a new connection")));
    const withdraw = onAbort(service.stopping, () => tunnel.sayGoodbye());
    const serving = this.#serveVisitors(tunnel, listener, request.maxVisitors);
    const failure = await tunnel.retired;
    withdraw();
    const hold = codeOf(failure) === "ETIMEDOUT" ? HOLD_AFTER_SILENCE_MS : HOLD_AFTER_CLOSE_MS;
    lease.release(failure ? hold : 0);
    if (failure) reporter.warn(`lost the tunnel on ${name}: ${causeOf(failure)}`, fields);
    else reporter.event("tunnel-closed", `Closed ${name}`, fields);
    await serving;
    await tunnel.close();
  }

  #serveVisitors(tunnel: Tunnel, listener: Listener, mostForClient: number): Promise<void> {
    const { service, plan: { maxVisitors } } = this;
    const fitting = clientsThatFit(1) - this.#handshakes.capacity;
    const most = Math.max(Math.min(maxVisitors ?? MAX_VISITORS, mostForClient, fitting), 1);
    // UDP visitors never say goodbye, so a newcomer takes a spare place and clears some others.
    const evicts = tunnel.datagrams && maxVisitors === undefined;
    const present = new Set<number>();
    const carry = async (visitor: Endpoint) => {
      if (evicts && present.size >= most) this.#evictIdlest(present);
      const channel = tunnel.open(visitor.remote, visitor.local).feeds(visitor);
      present.add(visitor.id);
      await service.link(visitor, channel);
      present.delete(visitor.id);
    };
    return service.serve(listener, new ClientLimit(most + Number(evicts)), carry);
  }

  /** Only among one tunnel's visitors: a flood on one port must not cost the others theirs. */
  #evictIdlest(present: ReadonlySet<number>): void {
    this.#warn(`${present.size} UDP visitors is a tunnel's limit; the longest idle are making way`);
    this.service.router.evictIdlest(({ endpoint }) => present.has(endpoint.id));
  }
}

export async function runRelay(plan: RelayPlan): Promise<number> {
  const { reporter } = plan.net;
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  return await service.run(async () => {
    const key = await TokenKey.from(plan.token);
    await checkBind(plan);
    const clients = await listenAsRelay(plan.listen, plan.net);
    reportListening(reporter, clients);
    plan.onListening(clients.addresses[0].port!);
    await new Relay(plan, service, key, clients).serve();
  });
}

/** Finds out now, and not at the first client, that `--bind` names no address of this host. */
async function checkBind({ bind, listen, net }: RelayPlan): Promise<void> {
  if (bind === listen.host) return;
  try {
    const probe = ({ host }: Binding) => {
      // Unlike a listening socket, this one can take no connection on a port outside `--ports`.
      Deno.listenDatagram({ transport: "udp", hostname: host, port: 0 }).close();
      return { local: { host }, close: ignore };
    };
    await bindAll({ host: bind, port: 0 }, net.tcp.family, probe);
  } catch (error) {
    throw failedTo(`use --bind ${bind}`, error);
  }
}
