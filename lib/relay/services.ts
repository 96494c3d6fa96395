// What a client can ask of the relay: a public port, a name, or connections to a host or a name.
import type { Endpoint } from "../base/endpoint.ts";
import { causeOf, Failure } from "../base/errors.ts";
import { onAbort } from "../base/time.ts";
import { ClientLimit, clientsThatFit } from "../engine/client_limit.ts";
import { reportConnected } from "../engine/events.ts";
import type { Route } from "../engine/route.ts";
import { type Address, formatAddress } from "../net/address/address.ts";
import { Network } from "../net/network.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import { randomBytes } from "../tunnel/link/token.ts";
import type { Channel } from "../tunnel/mux/channel.ts";
import { ChannelQueue } from "../tunnel/mux/channel_queue.ts";
import {
  CLIENT_KEY_BYTES,
  EVERY_USER,
  isName,
  MAX_VISITORS,
  type PrivateRequest,
  type ReachRequest,
  type Request,
  type ServiceRequest,
} from "../tunnel/protocol.ts";
import type { Claim } from "./claims.ts";
import type { Carriage, Hosted } from "./hosted.ts";
import type { Names, SiteRequest } from "./names.ts";
import { PipeEnd } from "./pipe.ts";
import { PublicPorts } from "./ports.ts";
import type { RelaySettings } from "./settings.ts";
import type { Account } from "./users/account.ts";
import type { WebFront } from "./web/front.ts";

function openChannel(visitor: Endpoint, { tunnel, service }: Carriage): Endpoint {
  const { remote, local, protocol } = visitor;
  const channel = tunnel.open({ remote, local, service, secure: protocol === "HTTPS" });
  if (visitor instanceof PipeEnd) visitor.other.onward = channel;
  return channel.feeds(visitor);
}

/** Only among one route's visitors: a flood on one port must not cost the others theirs. */
function evictIdlest({ connections: { byId }, runtime }: Route): void {
  runtime.warn(`${byId.size} UDP visitors is a tunnel's limit; the longest idle are making way`);
  runtime.router.evictIdlest(({ endpoint }) => byId.has(endpoint.id));
}

export class Services {
  readonly #network: Network;
  readonly #ports: PublicPorts;
  #lastReach = 0;

  /** `reserved` descriptors are not for visitors. */
  constructor(
    readonly settings: RelaySettings,
    readonly reserved: number,
    readonly names: Names,
    readonly front?: WebFront,
  ) {
    const { net, ports, bind } = settings;
    this.#network = new Network(net);
    this.#ports = new PublicPorts(ports, bind, this.#network, names.claims, names.roster);
  }

  /** For a client that came in at `listen`. Throws a `Refusal` that says why not. */
  async lease(request: ServiceRequest, account: Account, listen: Address): Promise<Hosted> {
    const key = request.kind === "reach" ? randomBytes(CLIENT_KEY_BYTES) : request.clientKey;
    const [claim, earlier] = this.names.claims.stake(account, key);
    try {
      if (request.kind === "reach") return this.#reach(request, claim);
      if (request.kind === "request") return await this.#port(request, claim, listen, earlier);
      return await (request.kind === "private"
        ? this.#private(request, claim)
        : this.#web(request, claim));
    } catch (error) {
      claim.drop();
      throw error;
    }
  }

  #mostVisitors(mostForClient = MAX_VISITORS): number {
    const fitting = clientsThatFit(1) - this.reserved;
    return Math.max(Math.min(this.settings.maxVisitors ?? MAX_VISITORS, mostForClient, fitting), 1);
  }

  async #port(request: Request, claim: Claim, listen: Address, earlier?: string): Promise<Hosted> {
    const { bind, maxVisitors } = this.settings;
    const clients = await this.#ports.lease(request, claim, earlier);
    const { protocol, addresses: [bound] } = clients;
    const [transport, port] = [request.datagrams ? "udp" as const : "tcp" as const, bound.port!];
    // The client of a WebSocket may have dialled a proxy on another host.
    const elsewhere = bind !== listen.host || listen.transport !== "tcp";
    // UDP visitors never say goodbye, so a newcomer takes a spare place and clears some others.
    const evicts = request.datagrams && maxVisitors === undefined;
    const most = this.#mostVisitors(request.maxVisitors);
    return {
      kind: "port",
      label: `${protocol} port ${port}`,
      fields: { port, protocol },
      routeName: `${transport}:${port}`,
      address: formatAddress({ transport, host: bind, port }),
      grant: { kind: "grant", address: { host: elsewhere ? bound.host : "0.0.0.0", port } },
      claim,
      clients,
      limit: new ClientLimit(most + Number(evicts)),
      connect(visitor, carriage, route) {
        // Half of a user's places, so that their other services keep some.
        const room = Math.min(most, Math.ceil(claim.account.most("visitors") / 2));
        if (evicts && route.connections.byId.size >= room) evictIdlest(route);
        return openChannel(visitor, carriage);
      },
    };
  }

  async #site(request: SiteRequest, claim: Claim) {
    return {
      kind: request.kind,
      routeName: request.name,
      claim,
      clients: await this.names.lease(request, claim),
      limit: new ClientLimit(this.#mostVisitors(request.maxVisitors)),
      connect: openChannel,
    };
  }

  async #web(request: SiteRequest, claim: Claim): Promise<Hosted> {
    const [{ front }, { name }] = [this, request];
    if (!front) {
      throw new Refusal(
        "forbidden",
        "it serves no names; start it with --http ADDR --domain DOMAIN",
      );
    }
    const [host, urls] = [front.hostOf(name), front.urlsOf(request)];
    if (urls.length === 0) {
      throw new Refusal("forbidden", "--passthrough needs a relay with --https");
    }
    return {
      ...await this.#site(request, claim),
      label: host,
      fields: { name, host },
      address: urls[0],
      grant: { kind: "named", urls },
      start: ({ tell }) => request.kind === "name" && front.secure(host, claim, tell),
    };
  }

  async #private(request: SiteRequest & PrivateRequest, claim: Claim): Promise<Hosted> {
    const [{ roster }, { name }] = [this.names, request];
    const users = request.users.filter((user) => user !== EVERY_USER);
    if (!roster.hasUsers && users.length > 0) {
      throw new Refusal(
        "forbidden",
        "it has no --users; for all who have its token, write --private '*'",
      );
    }
    return {
      ...await this.#site(request, claim),
      label: `the private service ${name}`,
      fields: { name, users: request.users },
      address: name,
      grant: { kind: "named", urls: [name] },
      start({ tell }) {
        const unknown = users.filter((user) => !roster.has(user)).join(", ");
        if (unknown) tell({ isWarning: true, text: `the relay has no user ${unknown}` });
      },
    };
  }

  #reach(request: ReachRequest, claim: Claim): Hosted {
    const way = request.port === 0
      ? this.#wayToName(request, claim)
      : this.#wayToHost(request, claim);
    const clients = new ChannelQueue();
    onAbort(claim.released, () => clients.close());
    return {
      ...way,
      kind: "reach",
      label: `a way to ${way.address}`,
      fields: { target: way.address },
      routeName: `reach:${++this.#lastReach}`,
      claim,
      clients,
      limit: new ClientLimit(this.#mostVisitors()),
      onChannel: clients.offer,
      async connect(client, carriage, route) {
        const channel = client as Channel;
        try {
          const connection = await way.connect(client, carriage, route);
          channel.feeds(connection);
          return connection;
        } catch (error) {
          channel.refuse(`the relay ${causeOf(error)}`);
          throw request.port === 0 ? new Failure(`the relay ${causeOf(error)}`) : error;
        }
      },
    };
  }

  /** What is dialled is the relay's own entry. The client's text only picks it. */
  #wayToHost({ datagrams, host, port }: ReachRequest, claim: Claim): Way {
    const address = formatAddress({ transport: datagrams ? "udp" : "tcp", host, port });
    const find = () => {
      const target = [...this.settings.reach, ...claim.account.user.reach]
        .find((each) => formatAddress(each) === address);
      if (target) return target;
      throw new Refusal("forbidden", `its --reach does not list ${address}`);
    };
    const target = (claim.check = find)();
    const connect = async () => {
      const connection = await this.#network.dial(target);
      reportConnected(this.settings.net.reporter, connection);
      return connection;
    };
    return { address, connect };
  }

  /** The service is looked for anew for each connection, so either end may come first. */
  #wayToName({ datagrams, host: name }: ReachRequest, { account }: Claim): Way {
    if (!isName(name)) throw new Refusal("forbidden", "the name is no part of a host name");
    const find = () => this.names.privateSite(name, account, datagrams);
    const what = `${datagrams ? "UDP " : ""}service ${name}`;
    const absence = `has no private ${what} that is open to ${account.name ?? "this token"}`;
    return {
      address: name,
      start: ({ tell }) => find() || tell({ isWarning: true, text: `the relay ${absence}` }),
      connect(client, { tunnel }) {
        const site = find();
        if (!site) throw new Failure(absence);
        if (site.claim.released.aborted) throw new Failure(`has lost the tunnel of ${name}`);
        // The address in the channel is only its client's word.
        const { protocol, framing, local } = client;
        try {
          return site.connect({ protocol, framing, local, remote: tunnel.remote }, client);
        } catch (error) {
          throw new Failure(`cannot connect to ${name}: ${causeOf(error)}`);
        }
      },
    };
  }
}

type Way = Pick<Hosted, "address" | "start" | "connect">;
