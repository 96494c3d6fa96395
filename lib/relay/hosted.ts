// A request that was granted, and the route that serves it.
import type { Endpoint, Listener, SocketAddress } from "../base/endpoint.ts";
import { causeOf } from "../base/errors.ts";
import type { Fields } from "../base/reporter.ts";
import type { ClientLimit } from "../engine/client_limit.ts";
import type { Route, Source, Target } from "../engine/route.ts";
import type { Channel } from "../tunnel/mux/channel.ts";
import type { Tunnel } from "../tunnel/mux/tunnel.ts";
import type { Grant, Notice } from "../tunnel/protocol.ts";
import type { Claim } from "./claims.ts";

/** A service's part in its tunnel. */
export interface Carriage {
  readonly tunnel: Tunnel;
  /** Its number there. */
  readonly service: number;
  tell(notice: Notice): void;
}

export interface Hosted {
  readonly kind: "port" | "name" | "passthrough" | "private" | "reach";
  /** As status lines name it. */
  readonly label: string;
  readonly fields: Fields;
  readonly routeName: string;
  /** The public port, the name or the host that is reached, as the control port shows it. */
  readonly address: string;
  readonly grant?: Grant;
  readonly claim: Claim;
  readonly clients: Listener;
  readonly limit: ClientLimit;
  /** For a service whose channels the client opens. */
  readonly onChannel?: (channel: Channel) => void;
  /** Called once the client has been sent the grant. */
  start?(carriage: Carriage): void;
  connect(client: Endpoint, carriage: Carriage, route: Route): Promise<Endpoint> | Endpoint;
}

export class HostedSource implements Source {
  /** The port is the client's, so it stays open while the route is down. */
  readonly staysOpen = true;
  readonly bound: readonly SocketAddress[];
  /** Resolves once it is closed and every visitor is through. */
  served?: Promise<void>;

  constructor(readonly hosted: Hosted, readonly address: string) {
    this.bound = hosted.clients.addresses;
  }

  open(route: Route): void {
    this.served ??= route.accept(this.hosted.clients, this.hosted.limit);
  }
}

export class HostedTarget implements Target {
  constructor(
    readonly hosted: Hosted,
    readonly carriage: Carriage,
    readonly addresses: readonly string[],
  ) {}

  async serve(client: Endpoint, route: Route): Promise<void> {
    const { hosted, carriage } = this;
    let giveBack: () => void;
    try {
      giveBack = hosted.claim.account.take("visitors");
    } catch (error) {
      route.runtime.warn(`refused a visitor of ${hosted.label}: ${causeOf(error)}`);
      return hosted.onChannel ? (client as Channel).refuse(causeOf(error)) : client.reset();
    }
    await route.link(client, () => hosted.connect(client, carriage, route)).finally(giveBack);
  }
}
