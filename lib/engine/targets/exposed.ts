// The local service behind a tunnel's visitors.
import type { Endpoint, SocketAddress } from "../../base/endpoint.ts";
import { type AccessRules, gatekeeper } from "../../net/address/access.ts";
import type { Target as Destination } from "../../net/address/address.ts";
import type { Channel } from "../../tunnel/mux/channel.ts";
import type { Route, Target } from "../route.ts";
import { type Dialling, Pool } from "./pool.ts";
import type { WebApp, WebAppPlan } from "./web_app.ts";

export class ExposedTarget implements Target {
  readonly addresses: readonly string[];
  readonly #pool: Pool;
  #app?: WebApp;
  #admits!: (visitor: SocketAddress) => boolean;

  /** `web` is set if its traffic is read as HTTP. */
  constructor(
    readonly destination: Destination,
    shownAs: string,
    dialling: Dialling,
    readonly access: AccessRules,
    readonly web?: WebAppPlan,
  ) {
    this.addresses = [shownAs];
    this.#pool = new Pool([destination], dialling);
  }

  async open(route: Route, closing: AbortSignal): Promise<void> {
    this.#admits = gatekeeper(this.access, route.runtime.reporter);
    await this.#pool.open(route);
    this.#app = this.web &&
      new (await import("./web_app.ts")).WebApp(this.web, route.runtime, closing);
  }

  serve(visitor: Endpoint, route: Route): Promise<unknown> {
    const channel = visitor as Channel;
    const isDenied = !this.#admits(channel.visit.remote);
    if (isDenied && !this.#app) return Promise.resolve(channel.reset());
    const { host, port } = this.destination.address;
    const dial = () => this.dial(channel.visit, route);
    const fed = <Far extends Endpoint>(far: Far) => (channel.feeds(far), far);
    const app = this.#app;
    if (!app) return route.link(channel, () => dial().then(fed));
    const address = { host, port: port || undefined };
    return route.link(
      channel,
      dial,
      (_, reach) => fed(app.gateway(channel.visit, address, reach, isDenied)),
    );
  }

  dial(client: Pick<Endpoint, "local" | "remote">, route: Route): Promise<Endpoint> {
    return this.#pool.dial(client, route);
  }
}
