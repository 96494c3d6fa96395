// A relay: lets in clients that know a token, and keeps a tunnel for each.
import { formatSocketAddress, type SocketAddress } from "../base/endpoint.ts";
import { causeOf, failedTo, Failure, ignore } from "../base/errors.ts";
import { sourceOf } from "../base/ip.ts";
import { onAbort } from "../base/time.ts";
import type { Wire } from "../base/wire.ts";
import { clientsThatFit } from "../engine/client_limit.ts";
import { reportListening } from "../engine/events.ts";
import type { RouteTable } from "../engine/route_table.ts";
import type { Runtime } from "../engine/runtime.ts";
import type { Address } from "../net/address/address.ts";
import { bindAll, type Binding } from "../net/listen/bind.ts";
import type { NetSettings } from "../net/settings.ts";
import { followSaved, type Saved } from "../os/watch.ts";
import { greetClient, receivePurpose, Refusal, refuse } from "../tunnel/link/handshake.ts";
import { listenAsRelay, type RelayListener } from "../tunnel/link/secure.ts";
import { MAX_VISITORS } from "../tunnel/protocol.ts";
import { Claims } from "./claims.ts";
import { Names } from "./names.ts";
import { listRelay } from "./overview.ts";
import { PendingHandshakes } from "./pending_handshakes.ts";
import { Services } from "./services.ts";
import { clientName } from "./session.ts";
import type { RelaySettings } from "./settings.ts";
import { mostDataLinks, Tunnels } from "./tunnels.ts";
import type { Allowances } from "./users/account.ts";
import { Roster } from "./users/roster.ts";

const MAX_HANDSHAKES = 256;
const MAX_USER_SERVICES = 250;
/** Of what the whole relay has room for. */
const USER_SHARE = 1 / 4;

function usualAllowances(): Allowances {
  const share = (whole: number) => Math.ceil(whole * USER_SHARE);
  return {
    services: Math.min(MAX_USER_SERVICES, share(clientsThatFit(3))),
    visitors: share(Math.min(MAX_VISITORS, clientsThatFit(2))),
    "data links": share(mostDataLinks()),
  };
}

/** Where clients come in and prove themselves. */
class Entrance {
  constructor(
    readonly runtime: Runtime,
    readonly roster: Roster,
    readonly handshakes: PendingHandshakes,
    readonly tunnels: Tunnels,
  ) {}

  async serve(clients: RelayListener, listen: Address): Promise<void> {
    await this.runtime.started;
    for (let wire; (wire = await clients.accept());) {
      this.runtime.own(this.#welcome(clients, wire, listen));
    }
    this.handshakes.clear(new Failure("the relay is stopping"));
  }

  async #welcome(clients: RelayListener, connection: Wire, listen: Address): Promise<void> {
    const { runtime: { reporter, warn }, roster: { keyring } } = this;
    const [client, { host }] = [formatSocketAddress(connection.remote), connection.remote];
    let wire = connection;
    const greeted = await this.handshakes.admit(host, async (signal, onSecured) => {
      const secured = await clients.secure(connection, signal);
      onSecured();
      const proven = await greetClient(
        wire = secured.wire,
        secured.certificateHash,
        (binding, proof) => keyring.identify(binding, proof, sourceOf(host), signal),
      );
      return { ...proven, purpose: await receivePurpose(wire, proven.revision) };
    }).catch((error) => {
      wire.close();
      if (error instanceof Refusal) return warn(`refused ${client}: ${error.message}`);
      // A port check, a scan or an older client's look at the certificate is no news.
      reporter.detail("handshake", `No tunnel for ${client}: ${causeOf(error)}`, { client });
    });
    if (!greeted) return;
    const { purpose, holder: { account } } = greeted;
    try {
      await this.tunnels.take(wire, purpose, { ...greeted, account, listen });
    } catch (error) {
      if (!(error instanceof Refusal) || error.reason === "version") throw error;
      const message = `refused ${clientName(client, account)}: ${error.message}`;
      // A client that outlived its tunnel is about to ask for a new one.
      if (error.reason === "gone") reporter.detail("handshake", message, { client });
      else warn(message);
      await refuse(wire, error.reason, error.message);
      wire.close();
    }
  }
}

/** From the start on, so that a file which `--user` cannot read is reported at once. */
function follow<Value>(saved: Saved<Value>, runtime: Runtime, apply: (value: Value) => void): void {
  runtime.started.then(() => followSaved(saved, runtime.stopping, runtime.reporter, apply));
}

/** The network, with whichever certificate was saved last. */
function withRenewals({ net, identity }: RelaySettings, runtime: Runtime): NetSettings {
  if (!identity) return net;
  let latest = identity.value;
  follow(identity, runtime, (saved) => latest = saved);
  return { ...net, tls: { ...net.tls, renewed: () => latest } };
}

/** Resolves once clients can connect, with the addresses of its first listener. It runs as long as `runtime`. */
export async function openRelay(
  settings: RelaySettings,
  runtime: Runtime,
  table: RouteTable,
): Promise<readonly SocketAddress[]> {
  const { reporter, stopping } = runtime;
  const [net, roster] = [withRenewals(settings, runtime), new Roster(usualAllowances())];
  const names = new Names(new Claims(), roster);
  await checkBind(settings);
  const listeners: RelayListener[] = [];
  for (const listen of settings.listens) {
    const listener = await listenAsRelay(listen, net);
    onAbort(stopping, () => listener.close());
    listeners.push(listener);
  }
  const front = settings.web &&
    new (await import("./web/front.ts")).WebFront(settings.web, net, names, runtime);
  for (const each of [...listeners, ...await front?.listen() ?? []]) {
    reportListening(reporter, each);
  }

  const handshakes = new PendingHandshakes(Math.min(MAX_HANDSHAKES, clientsThatFit(4)));
  const services = new Services(settings, handshakes.capacity, names, front);
  const tunnels = new Tunnels({ settings, runtime, table }, services);
  roster.update(settings.users.value);
  follow(settings.users, runtime, (users) => {
    roster.update(users);
    tunnels.review();
  });
  const bound = listeners[0].addresses;
  onAbort(stopping, listRelay(table, { name: runtime.name, bound, roster, tunnels }));
  const entrance = new Entrance(runtime, roster, handshakes, tunnels);
  listeners.forEach((clients, at) => runtime.own(entrance.serve(clients, settings.listens[at])));
  return bound;
}

/** Finds out now, and not at the first client, that `--bind` names no address of this host. */
async function checkBind({ bind, listens: [listen], net }: RelaySettings): Promise<void> {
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
