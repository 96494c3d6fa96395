// `expose`: the visitors of services that a relay publishes. One tunnel carries them all.
import type { SocketAddress } from "../../base/endpoint.ts";
import { isWildcard } from "../../base/ip.ts";
import { formatAddress } from "../../net/address/address.ts";
import { type ClientPlan, TunnelClient } from "../../tunnel/client/client.ts";
import { ClientKey } from "../../tunnel/client/client_keys.ts";
import { LastPort } from "../../tunnel/client/last_port.ts";
import { TokenKey } from "../../tunnel/link/token.ts";
import { ChannelQueue } from "../../tunnel/mux/channel_queue.ts";
import type { Grant, ServiceRequest } from "../../tunnel/protocol.ts";
import type { ClientLimit } from "../client_limit.ts";
import type { Route, Source } from "../route.ts";
import type { Runtime } from "../runtime.ts";
import { keepTunnel } from "../tunnel.ts";

/** What a relay is asked to publish. */
export interface Publication {
  /** The local service, as the user is told of it. */
  readonly targetName: string;
  readonly transport: "tcp" | "udp";
  /** With one, it has no port of its own. */
  readonly name?: string;
  /** Set for a private service: who may reach it. */
  readonly users?: readonly string[];
  /** Whether the relay leaves its visitors' TLS to the service. */
  readonly isPassedThrough?: boolean;
  /** Zero leaves it to the relay. */
  readonly port: number;
}

/** One published service. `publish` opens the tunnel that brings its visitors. */
export class TunnelSource implements Source {
  readonly staysOpen = true;
  readonly visitors = new ChannelQueue();
  address: string;
  bound: readonly SocketAddress[] = [];
  /** Resolves once it is closed and every visitor is through. */
  served?: Promise<void>;
  key!: ClientKey;
  /** Once granted, it is asked for again. */
  #port: number;
  /** Set if the relay picks the port. */
  readonly #lastPort?: LastPort;

  constructor(readonly what: Publication, readonly plan: ClientPlan, readonly limit: ClientLimit) {
    this.address = formatAddress(plan.relay);
    this.#port = what.port;
    if (!what.name && !what.port) this.#lastPort = new LastPort(this.address, what.targetName);
  }

  /** The name or the port that the relay keeps for its key. */
  get #claim(): string | undefined {
    return this.what.name ?? (this.#port ? `${this.what.transport} port ${this.#port}` : undefined);
  }

  open(route: Route): void {
    const use = { relay: this.address, target: this.what.targetName, place: this.#claim };
    this.key = new ClientKey(use, route.runtime.reporter);
    this.served = route.accept(this.visitors, this.limit);
  }

  request(revision: number): ServiceRequest {
    const { name, transport, users, isPassedThrough } = this.what;
    const common = { clientKey: this.key.bytes, maxVisitors: this.limit.capacity };
    const datagrams = transport === "udp";
    if (name && users) return { kind: "private", name, users, datagrams, ...common };
    if (name) return { kind: isPassedThrough ? "passthrough" : "name", name, ...common };
    const wish = !this.#port && revision >= 3 && this.#lastPort?.read();
    return {
      kind: "request",
      datagrams,
      port: wish || this.#port,
      orAny: Boolean(wish),
      ...common,
    };
  }

  granted(grant: Grant): void {
    const {
      what: { targetName: target, name, transport, users },
      plan: { relay, relayNet: { reporter } },
    } = this;
    if (grant.kind === "grant" && grant.address.port !== this.#port) {
      this.#port = grant.address.port!;
      this.#lastPort?.save(this.#port);
    }
    this.key.save(this.#claim!);
    if (users) {
      this.address = name!;
      const message = `Exposed ${target} as the private service ${name}, for ${users.join(", ")}`;
      return reporter.event("exposed", message, { target, name, users });
    }
    if (grant.kind === "named") {
      [this.address, this.bound] = [grant.urls[0], grant.urls.flatMap(addressIn)];
      for (const url of grant.urls) {
        reporter.event("exposed", `Exposed ${target} at ${url}`, { target, name, url });
      }
      return;
    }
    const [host, port] = [
      isWildcard(grant.address.host) ? relay.host : grant.address.host,
      this.#port,
    ];
    const address = this.address = formatAddress({ transport, host, port });
    this.bound = [{ host, port }];
    const fields = { target, address, host, port, protocol: transport.toUpperCase() };
    reporter.event("exposed", `Exposed ${target} at ${address}`, fields);
  }
}

function addressIn(text: string): SocketAddress[] {
  const url = URL.parse(text);
  if (!url) return [];
  return [{ host: url.hostname, port: Number(url.port) || (url.protocol === "https:" ? 443 : 80) }];
}

/** Keeps a tunnel for these sources, which are open, for as long as the runtime runs. */
export async function publish(
  sources: readonly TunnelSource[],
  plan: ClientPlan,
  runtime: Runtime,
): Promise<void> {
  const granted = Promise.withResolvers<void>();
  const client = new TunnelClient(plan, runtime.stopping, await TokenKey.from(plan.token), {
    requests: (revision) => sources.map((each) => each.request(revision)),
    onOpen(_, grants) {
      sources.forEach((each, at) => each.granted(grants[at]));
      granted.resolve();
    },
    onChannel: (channel) => sources[channel.visit.service ?? 0].visitors.offer(channel),
  });
  async function keep(): Promise<void> {
    let wasHeard = false;
    try {
      await runtime.started;
      wasHeard = await keepTunnel(
        client,
        runtime,
        () => Promise.all(sources.map((each) => each.served)),
      );
    } finally {
      for (const { key } of sources) wasHeard ? key.discard() : key.release();
    }
  }
  runtime.readyAfter(granted.promise);
  runtime.own(keep());
}
