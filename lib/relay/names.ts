// Services that have a name in place of a port: web apps, TLS that is passed through, and private ones.
import type { Endpoint, Listener } from "../base/endpoint.ts";
import { Inbox } from "../base/inbox.ts";
import { onAbort } from "../base/time.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import { EVERY_USER, isName, MAX_VISITORS, type ServiceRequest } from "../tunnel/protocol.ts";
import type { Claim, Claims } from "./claims.ts";
import { pipe } from "./pipe.ts";
import type { Account } from "./users/account.ts";
import { type Roster, wildcardsOver } from "./users/roster.ts";

export type SiteRequest = Extract<ServiceRequest, { name: string }>;

/** One name's service, and the visitors who wait for it. They count against its user's limit. */
export class Site implements Listener {
  readonly protocol = "name";
  readonly addresses = [];
  readonly #waiting = new Inbox<[Endpoint, giveBack: () => void]>(
    MAX_VISITORS,
    ([visitor, giveBack]) => {
      giveBack();
      visitor.reset();
    },
  );

  constructor(readonly request: SiteRequest, readonly claim: Claim) {
    onAbort(claim.released, () => this.close());
  }

  /** Takes over the visitor, unless it throws a `Refusal` at its user's limit. */
  offer(visitor: Endpoint): void {
    this.#waiting.offer([visitor, this.claim.account.take("visitors")]);
  }

  /** Gives a new connection to the service, whose replies go on to `onward`. */
  connect(visitor: Parameters<typeof pipe>[0], onward: Endpoint): Endpoint {
    const [near, far] = pipe(visitor);
    far.onward = onward;
    this.offer(far);
    return near;
  }

  async accept(): Promise<Endpoint | undefined> {
    const [visitor, giveBack] = await this.#waiting.take() ?? [];
    giveBack?.();
    return visitor;
  }

  close(): void {
    this.#waiting.close();
  }
}

export class Names {
  /** A site stays for as long as its name is kept for a client that was cut off. */
  readonly #sites = new Map<string, Site>();

  constructor(readonly claims: Claims, readonly roster: Roster) {}

  /** Throws a `Refusal` that says why not. */
  async lease(request: SiteRequest, claim: Claim): Promise<Site> {
    const { name } = request;
    if (!isName(name) || (request.kind === "private" && name.startsWith("*"))) {
      throw new Refusal("forbidden", "the name is no part of a host name");
    }
    (claim.check = () => {
      if (this.#isFreeFor(claim.account, name)) return;
      throw new Refusal("forbidden", `the name ${name} is reserved for another user`);
    })();
    for (let rival; (rival = this.#rivalOf(name, claim.account));) {
      await rival.claim.contest(`the name ${rival.request.name}`);
    }
    this.claims.assign(claim, `name ${name}`);
    const site = new Site(request, claim);
    this.#sites.set(name, site);
    onAbort(claim.dropped, () => this.#sites.delete(name));
    return site;
  }

  /** The closest match serves a name, but another user's wildcard never serves a reserved one. */
  publicSite(name: string): Site | undefined {
    const site = [name, ...wildcardsOver(name)].map((each) => this.#sites.get(each))
      .find((each) => each && each.request.kind !== "private");
    return site && this.#isFreeFor(site.claim.account, name) ? site : undefined;
  }

  /** One that is closed to this user is not told apart from none. */
  privateSite(name: string, account: Account, datagrams: boolean): Site | undefined {
    const site = this.#sites.get(name);
    if (site?.request.kind !== "private" || site.request.datagrams !== datagrams) return undefined;
    const isListed = site.request.users.some((user) =>
      user === EVERY_USER || user === account.name
    );
    return isListed || site.claim.account === account ? site : undefined;
  }

  #isFreeFor(account: Account, name: string): boolean {
    return (this.roster.ownerOfName(name) ?? account) === account;
  }

  /** A name would take visitors from a wildcard over it, so only that one's user or its own may. */
  #rivalOf(name: string, account: Account): Site | undefined {
    const over = this.roster.ownerOfName(name) === account ? [] : wildcardsOver(name);
    return this.#sites.get(name) ??
      over.map((each) => this.#sites.get(each)).find((site) =>
        site && site.claim.account !== account
      );
  }
}
