// Web apps by name: the relay's HTTP and HTTPS ports, where each request goes by its own Host.
import { type Endpoint, type Listener, wrapEndpoint } from "../base/endpoint.ts";
import { failedTo, Failure } from "../base/errors.ts";
import { onAbort } from "../base/time.ts";
import { type Address, formatAddress } from "../net/address/address.ts";
import { endpointDriver } from "../net/driver.ts";
import { Gateway, type GatewayRules, KEEP_ALIVE_MS } from "../net/http/gateway.ts";
import { hostHeader } from "../net/http/head.ts";
import { Page } from "../net/http/request.ts";
import { layeredDriver } from "../net/layers.ts";
import { Network } from "../net/network.ts";
import type { NetSettings } from "../net/settings.ts";
import { tlsLayer } from "../net/tls/tls.ts";
import { ClientLimit, clientsThatFit } from "../engine/client_limit.ts";
import type { Service } from "../session/service.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import type { Tunnel } from "../tunnel/mux/tunnel.ts";
import { MAX_VISITORS, NAME, type NameRequest } from "../tunnel/protocol.ts";
import { Claims } from "./claims.ts";
import type { Hosted } from "./hosted.ts";
import { PendingHandshakes } from "./pending_handshakes.ts";

export interface WebPlan {
  /** `tls` for HTTPS, which comes first. */
  readonly listens: readonly Address[];
  readonly domain: string;
}

const MAX_WAITING_VISITORS = 4_096;

const isSecure = ({ protocol }: Pick<Endpoint, "protocol">) => protocol === "HTTPS";

function away(host: string): Page {
  const text = `The tunnel for ${host} has lost its connection to the relay.`;
  return new Page(503, text, [["Retry-After", "5"]]);
}

/** One name's service, for as long as one tunnel has it. */
class Site {
  #connections = 0;

  constructor(
    readonly host: string,
    readonly tunnel: Tunnel,
    readonly service: number,
    readonly limit: ClientLimit,
  ) {}

  async connect(visitor: Endpoint): Promise<Endpoint> {
    const { tunnel, service, limit } = this;
    while (limit.full && !tunnel.isAway) await limit.untilChange();
    if (tunnel.isAway || !tunnel.isOpen) throw away(this.host);
    const { remote, local } = visitor;
    const channel = tunnel.open({ remote, local, service, secure: isSecure(visitor) }).feeds(
      visitor,
    );
    limit.take();
    this.#connections++;
    let isCounted = true;
    const ending = (how: "close" | "reset") => () => {
      channel[how]();
      if (!isCounted) return;
      isCounted = false;
      this.#connections--;
      limit.leave();
    };
    return wrapEndpoint(channel, { close: ending("close"), reset: ending("reset") });
  }

  async untilUnused(): Promise<void> {
    await this.tunnel.retired;
    while (this.#connections > 0) await this.limit.untilChange();
  }
}

export class Names {
  readonly #claims = new Claims<{ host?: string }>("names");
  /** By whole host name. A name that is kept for a lost client has a claim and no site. */
  readonly #sites = new Map<string, Site>();
  readonly #limit = new ClientLimit(Math.min(MAX_VISITORS, clientsThatFit(2)));
  /** They have only half of the places, so that idle visitors keep nobody out. */
  readonly #waiting = new PendingHandshakes(
    Math.min(MAX_WAITING_VISITORS, Math.ceil(this.#limit.capacity / 2)),
    "visitors with no request",
  );

  private constructor(readonly domain: string, readonly listeners: readonly Listener[]) {}

  static async listen({ listens, domain }: WebPlan, net: NetSettings): Promise<Names> {
    const { wires, reporter } = new Network(net);
    // Browsers close without ending TLS, and HTTP says for itself what is complete.
    const tls = layeredDriver("HTTPS", wires, tlsLayer(net.tls, reporter, "unremarked"), reporter);
    const listeners: Listener[] = [];
    for (const address of listens) {
      const driver = address.transport === "tls"
        ? endpointDriver("HTTPS", tls)
        : endpointDriver("HTTP", wires);
      listeners.push(
        await driver.listen(address).catch((error) => {
          throw failedTo(`listen on ${formatAddress({ ...address, transport: "tcp" })}`, error);
        }),
      );
    }
    return new Names(domain, listeners);
  }

  async lease({ clientKey, name }: NameRequest, mostVisitors: number): Promise<Hosted> {
    if (!NAME.test(name)) throw new Refusal("forbidden", "the name is no label of a host name");
    const host = `${name}.${this.domain}`;
    const [claim] = this.#claims.stake(clientKey, {});
    try {
      for (let holder; (holder = this.#holderOf(host));) await holder.contest(`the name ${name}`);
    } catch (error) {
      claim.drop();
      throw error;
    }
    claim.address.host = host;
    const urls = this.listeners.map((listener) => {
      const [scheme, usualPort] = isSecure(listener) ? ["https", 443] : ["http", 80];
      return `${scheme}://${hostHeader({ host, port: listener.addresses[0].port }, usualPort)}`;
    });
    let site: Site | undefined;
    const holding = claim.holding(() => this.#sites.get(host) === site && this.#sites.delete(host));
    const serve = (tunnel: Tunnel, service: number) => {
      site = new Site(host, tunnel, service, new ClientLimit(mostVisitors));
      if (tunnel.isOpen) this.#sites.set(host, site);
      return site.untilUnused();
    };
    return { label: host, fields: { name, host }, grant: { kind: "named", urls }, holding, serve };
  }

  /** Resolves once stopped, with every visitor done. */
  async serve(service: Service): Promise<void> {
    const carry = async (visitor: Endpoint) => {
      const { remote, local: { port } } = visitor;
      const rules = this.#rulesFor(visitor, service.stopping);
      await service.link(visitor, new Gateway(remote, { host: this.domain, port }, rules));
    };
    onAbort(service.stopping, () => {
      for (const listener of this.listeners) listener.close();
      this.#waiting.clear(new Failure("the relay is stopping"));
    });
    await Promise.all(this.listeners.map((each) => service.serve(each, this.#limit, carry)));
  }

  #holderOf(host: string) {
    return this.#claims.find(({ address }) => address.host === host);
  }

  #rulesFor(visitor: Endpoint, stopping: AbortSignal): GatewayRules {
    return {
      limitWait: async (waiting, isFirst) => {
        stopping.throwIfAborted();
        const deadline = isFirst ? undefined : KEEP_ALIVE_MS;
        return await this.#waiting.admit(visitor.remote.host, () => waiting, deadline);
      },
      route: (request) => {
        const host = request.host.toLowerCase().replace(/\.?(:\d*)?$/, "");
        const site = this.#sites.get(host);
        if (site) return { server: site, connect: () => site.connect(visitor), request };
        if (this.#holderOf(host)) throw away(host);
        throw new Page(404, `No tunnel has the name ${host || "(none)"} on this relay.`);
      },
    };
  }
}
