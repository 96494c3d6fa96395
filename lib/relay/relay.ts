// `netrex relay`: lets in clients that know the token, and keeps a tunnel for each.
import { formatSocketAddress } from "../base/endpoint.ts";
import { causeOf, failedTo, Failure, ignore } from "../base/errors.ts";
import { throttledWarning } from "../base/reporter.ts";
import { onAbort } from "../base/time.ts";
import type { Wire } from "../base/wire.ts";
import type { Address } from "../net/address/address.ts";
import { bindAll, type Binding } from "../net/listen/bind.ts";
import type { NetSettings } from "../net/settings.ts";
import { FORWARD } from "../router/policy.ts";
import { Router } from "../router/router.ts";
import type { EndingRules } from "../router/timeouts.ts";
import { clientsThatFit } from "../engine/client_limit.ts";
import { reportListening } from "../engine/events.ts";
import { Service, type ServiceOptions } from "../session/service.ts";
import { greetClient, receivePurpose, Refusal, refuse } from "../tunnel/link/handshake.ts";
import { listenAsRelay, type RelayListener } from "../tunnel/link/secure.ts";
import { TokenKey } from "../tunnel/link/token.ts";
import type { WebPlan } from "./names.ts";
import { PendingHandshakes } from "./pending_handshakes.ts";
import { Services, type ServicesPlan } from "./services.ts";
import { Tunnels, type TunnelsPlan } from "./tunnels.ts";

export interface RelayPlan extends ServicesPlan, TunnelsPlan {
  /** One at least. */
  readonly listens: readonly Address[];
  readonly web?: WebPlan;
  readonly token: string;
  /** Its access rules are for visitors. */
  readonly net: NetSettings;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  /** Called once clients can connect, with the port of the first address. */
  onListening(port: number): void;
}

const MAX_HANDSHAKES = 256;

class Relay {
  readonly #warn: (message: string) => void;

  constructor(
    readonly service: Service,
    readonly key: TokenKey,
    readonly handshakes: PendingHandshakes,
    readonly tunnels: Tunnels,
  ) {
    this.#warn = throttledWarning(service.reporter);
  }

  /** Resolves once stopped, with every tunnel that began here closed. */
  async serve(clients: RelayListener, listen: Address): Promise<void> {
    const hosting = new Set<Promise<unknown>>();
    onAbort(this.service.stopping, () => clients.close());
    for (let wire; (wire = await clients.accept());) {
      const hosted: Promise<unknown> = this.#welcome(clients, wire, listen)
        .then(() => hosting.delete(hosted));
      hosting.add(hosted);
    }
    this.handshakes.clear(new Failure("the relay is stopping"));
    await Promise.all(hosting);
  }

  async #welcome(clients: RelayListener, connection: Wire, listen: Address): Promise<void> {
    const { reporter } = this.service;
    const client = formatSocketAddress(connection.remote);
    let wire = connection;
    const greeted = await this.handshakes.admit(
      connection.remote.host,
      async (signal, onSecured) => {
        const secured = await clients.secure(connection, signal);
        onSecured();
        const proven = await greetClient(wire = secured.wire, { ...secured, key: this.key });
        return { ...proven, purpose: await receivePurpose(wire, proven.revision) };
      },
    ).catch((error) => {
      wire.close();
      if (error instanceof Refusal) return this.#warn(`refused ${client}: ${error.message}`);
      // A port check, a scan or a client's look at the certificate is no news.
      reporter.detail("handshake", `No tunnel for ${client}: ${causeOf(error)}`, { client });
    });
    if (!greeted) return;
    try {
      await this.tunnels.take(wire, greeted.purpose, { ...greeted, client, listen });
    } catch (error) {
      if (!(error instanceof Refusal) || error.reason === "version") throw error;
      const message = `refused ${client}: ${error.message}`;
      // A client that outlived its tunnel is about to ask for a new one.
      if (error.reason === "gone") reporter.detail("handshake", message, { client });
      else this.#warn(message);
      await refuse(wire, error.reason, error.message);
      wire.close();
    }
  }
}

export async function runRelay(plan: RelayPlan): Promise<number> {
  const { reporter } = plan.net;
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, plan.service);
  return await service.run(async () => {
    const key = await TokenKey.from(plan.token);
    await checkBind(plan);
    const listeners: RelayListener[] = [];
    for (const listen of plan.listens) listeners.push(await listenAsRelay(listen, plan.net));
    const names = plan.web && await (await import("./names.ts")).Names.listen(plan.web, plan.net);
    for (const each of [...listeners, ...names?.listeners ?? []]) reportListening(reporter, each);
    plan.onListening(listeners[0].addresses[0].port!);

    const handshakes = new PendingHandshakes(Math.min(MAX_HANDSHAKES, clientsThatFit(4)));
    const services = new Services(plan, service, handshakes.capacity, names);
    const relay = new Relay(service, key, handshakes, new Tunnels(plan, service, services));
    await Promise.all([
      names?.serve(service),
      ...listeners.map((clients, at) => relay.serve(clients, plan.listens[at])),
    ]);
  });
}

/** Finds out now, and not at the first client, that `--bind` names no address of this host. */
async function checkBind({ bind, listens: [listen], net }: RelayPlan): Promise<void> {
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
