// The relay's HTTP and HTTPS ports. Each visitor talks with a gateway here, which is a client of the
// route of whichever name a request is for. So faults, recordings and counts belong to the names.
import type { Endpoint, Listener } from "../../base/endpoint.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import { onAbort } from "../../base/time.ts";
import { type Wire, wireEndpoint } from "../../base/wire.ts";
import { ClientLimit, clientsThatFit } from "../../engine/client_limit.ts";
import type { Runtime } from "../../engine/runtime.ts";
import { type AccessRules, isAllowed, OPEN_ACCESS } from "../../net/address/access.ts";
import { closingOnFailure, handshaking } from "../../net/handshake.ts";
import { Gateway, KEEP_ALIVE_MS } from "../../net/http/gateway.ts";
import { hostHeader } from "../../net/http/head.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import { MAX_VISITORS, type Notice } from "../../tunnel/protocol.ts";
import type { Claim } from "../claims.ts";
import type { Names, Site, SiteRequest } from "../names.ts";
import { PendingHandshakes } from "../pending_handshakes.ts";
import type { WebSettings } from "../settings.ts";
import { Certificates } from "./certificates.ts";
import { peekServerName } from "./client_hello.ts";
import { type Directory, routeRequests } from "./requests.ts";

const MAX_WAITING_VISITORS = 4_096;
const MAX_HOST_LENGTH = 253;

export class WebFront implements Directory {
  readonly access: AccessRules;
  readonly warn: (message: string) => void;
  readonly #certificates: Certificates;
  readonly #router: Router;
  readonly #listeners: Listener[] = [];
  /** Visitors whose TLS is for the service itself. */
  readonly #passedThrough = new WeakMap<Endpoint, Site>();
  readonly #limit = new ClientLimit(Math.min(MAX_VISITORS, clientsThatFit(2)));
  /** They have only half of the places, so that idle visitors keep nobody out. */
  readonly #waiting = new PendingHandshakes(
    Math.min(MAX_WAITING_VISITORS, Math.ceil(this.#limit.capacity / 2)),
    "visitors with no request",
  );

  constructor(
    readonly settings: WebSettings,
    readonly net: NetSettings,
    readonly names: Names,
    readonly runtime: Runtime,
  ) {
    [this.access, this.warn] = [net.access, runtime.warn];
    this.#certificates = new Certificates(net.tls, settings.acme, net.reporter, runtime.stopping);
    const router = this.#router = new Router(FORWARD, runtime.settings.rules);
    onAbort(runtime.stopping, () => {
      for (const listener of this.#listeners) listener.close();
      this.#waiting.clear(new Failure("the relay is stopping"));
      this.#limit.wakeAll();
    });
    onAbort(runtime.leaving, () => {
      for (const peer of router.peers.all) router.close(peer, "stopped");
    });
  }

  /** Serves until the runtime stops. */
  async listen(): Promise<readonly Listener[]> {
    const { net, runtime, settings: { listens, trustedProxies, acme }, access: { allow, deny } } =
      this;
    // The rules are for a proxy's visitors, and are checked at each request.
    const access = { allow: allow.length > 0 ? [...allow, ...trustedProxies] : [], deny };
    for (const address of listens) {
      const isSecure = address.transport === "tls";
      if (isSecure) await this.#certificates.prepare();
      // A CA checks a name from addresses that it does not publish.
      const network = new Network({ ...net, access: acme && !isSecure ? OPEN_ACCESS : access });
      const wires = await network.listenForWires({ ...address, transport: "tcp" });
      const listener: Listener = isSecure
        ? handshaking(wires, "HTTPS", net.reporter, (wire, signal) => this.#greet(wire, signal))
        : {
          protocol: "HTTP",
          addresses: wires.addresses,
          accept: () => wires.accept().then((wire) => wire && wireEndpoint(wire, "HTTP")),
          close: () => wires.close(),
        };
      this.#listeners.push(listener);
      if (runtime.stopping.aborted) listener.close();
      runtime.own(this.#serve(listener));
    }
    runtime.own(runtime.started.then(() => this.#certificates.issuer?.prepareStore()));
    return this.#listeners;
  }

  hostOf(name: string): string {
    return `${name}.${this.settings.domain}`;
  }

  /** Where visitors find a name. */
  urlsOf({ kind, name }: SiteRequest): string[] {
    const host = this.hostOf(name);
    const urlsFor = (scheme: "HTTP" | "HTTPS") => this.#urlsFor(scheme, host);
    if (kind === "passthrough") return urlsFor("HTTPS");
    return this.settings.redirectsHttp
      ? [this.secureUrl(host)]
      : [...urlsFor("HTTPS"), ...urlsFor("HTTP")];
  }

  /** With no HTTPS port of its own, the relay is behind a proxy that has the usual one. */
  secureUrl(host: string): string {
    return this.#urlsFor("HTTPS", host)[0] ?? `https://${host}`;
  }

  secure(host: string, claim: Claim, tell: (notice: Notice) => void): void {
    this.#certificates.secure(host, claim, tell);
  }

  challengeAt(path: string): string | undefined {
    return this.#certificates.issuer?.answerAt(path);
  }

  siteAt(host: string): Site | undefined {
    const suffix = `.${this.settings.domain}`;
    const isOurs = host.length <= MAX_HOST_LENGTH && host.endsWith(suffix) &&
      /^[\w.-]+$/.test(host);
    return isOurs ? this.names.publicSite(host.slice(0, -suffix.length)) : undefined;
  }

  #urlsFor(scheme: "HTTP" | "HTTPS", host: string): string[] {
    return this.#listeners.filter(({ protocol }) => protocol === scheme).map(({ addresses }) => {
      const authority = hostHeader({ host, port: addresses[0].port }, scheme === "HTTP" ? 80 : 443);
      return `${scheme.toLowerCase()}://${authority}`;
    });
  }

  async #greet(plain: Wire, signal: AbortSignal): Promise<Endpoint> {
    const [host, wire] = await closingOnFailure(plain, signal, () => peekServerName(plain));
    const site = this.siteAt(host);
    if (site?.request.kind !== "passthrough") {
      return wireEndpoint(await this.#certificates.accept(host, wire, signal), "HTTPS");
    }
    if (!isAllowed(this.access, wire.remote.host)) {
      throw new Failure("it is denied by --allow or --deny");
    }
    const visitor = wireEndpoint(wire, "TCP");
    this.#passedThrough.set(visitor, site);
    return visitor;
  }

  async #serve(listener: Listener): Promise<void> {
    const [{ runtime }, limit] = [this, this.#limit];
    await runtime.started;
    for (let visitor; (visitor = await listener.accept());) {
      const site = this.#passedThrough.get(visitor);
      while (!site && limit.full && !runtime.stopping.aborted) await limit.untilChange();
      if (runtime.stopping.aborted) visitor.reset();
      else if (site) this.#passThrough(visitor, site);
      else runtime.own(this.#answer(visitor));
    }
  }

  #passThrough(visitor: Endpoint, site: Site): void {
    try {
      site.offer(visitor);
    } catch (error) {
      visitor.reset();
      this.warn(`refused a visitor of ${this.hostOf(site.request.name)}: ${causeOf(error)}`);
    }
  }

  async #answer(visitor: Endpoint): Promise<void> {
    const { remote, local: { port } } = visitor;
    const gateway = new Gateway(remote, { host: this.settings.domain, port }, {
      route: routeRequests(visitor, this),
      limitWait: async (waiting, isFirst) => {
        this.runtime.stopping.throwIfAborted();
        return await this.#waiting.admit(
          remote.host,
          () => waiting,
          isFirst ? undefined : KEEP_ALIVE_MS,
        );
      },
    });
    this.#limit.take();
    await Promise.all(this.#router.link(visitor, gateway).map(({ done }) => done));
    this.#limit.leave();
  }
}
