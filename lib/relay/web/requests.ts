// Where each request to the relay's HTTP and HTTPS ports goes, by its own Host.
import type { Endpoint } from "../../base/endpoint.ts";
import { type AccessRules, isAllowed } from "../../net/address/access.ts";
import type { Route } from "../../net/http/gateway.ts";
import { Page, type Request } from "../../net/http/request.ts";
import { Refusal } from "../../tunnel/link/handshake.ts";
import type { Site } from "../names.ts";
import type { WebSettings } from "../settings.ts";
import { originOf } from "./forwarded.ts";

/** What a visitor's requests need of the relay. */
export interface Directory {
  readonly settings: WebSettings;
  readonly access: AccessRules;
  siteAt(host: string): Site | undefined;
  /** As in `https://HOST`. */
  secureUrl(host: string): string;
  /** What a CA expects at this path, if anything. */
  challengeAt(path: string): string | undefined;
  warn(message: string): void;
}

/** A CA compares the whole body. */
class Challenge extends Page {
  constructor(answer: string) {
    super(200, answer);
  }

  override get body(): string {
    return this.message;
  }
}

const RETRY_SOON = [["Retry-After", "5"]] as const;

/** Gives the rule for one visitor's connection. It throws a `Page` for what it answers itself. */
export function routeRequests(
  visitor: Endpoint,
  directory: Directory,
): (request: Request) => Route {
  const { trustedProxies, redirectsHttp } = directory.settings;
  const direct = { remote: visitor.remote, secure: visitor.protocol === "HTTPS" };
  // A channel tells the client of one visitor, and a proxy sends many on one connection.
  let server: { site: Site; from: string } | undefined;
  return (request) => {
    const challenge = directory.challengeAt(request.target);
    if (challenge !== undefined) throw new Challenge(challenge);
    // A proxy may pass on a visitor's `Connection`, which must not strike out the proxy's own word.
    const { remote, secure } = originOf(request.asSent, direct, trustedProxies);
    if (!isAllowed(directory.access, remote.host)) {
      throw new Page(403, "This address may not come in.");
    }
    const host = request.host.toLowerCase().replace(/\.?(:\d*)?$/, "");
    const site = directory.siteAt(host);
    if (!site) throw new Page(404, `No tunnel has the name ${host || "(none)"} on this relay.`);
    const isPassedThrough = site.request.kind === "passthrough";
    if (!secure && (redirectsHttp || isPassedThrough)) {
      const url = directory.secureUrl(host) + (request.target === "*" ? "/" : request.target);
      throw new Page(308, "This site is served over HTTPS.", [["Location", url]]);
    }
    if (isPassedThrough) throw new Page(421, `Connect with ${host} as the TLS server name.`);
    const from = `${secure} ${remote.host}`;
    if (server?.site !== site || server.from !== from) server = { site, from };
    const connect = () => {
      if (site.claim.isAway) {
        throw new Page(
          503,
          `The tunnel for ${host} has lost its connection to the relay.`,
          RETRY_SOON,
        );
      }
      try {
        const [protocol, { local }] = [secure ? "HTTPS" : "HTTP", visitor];
        return Promise.resolve(
          site.connect({ protocol, framing: "stream", local, remote }, visitor),
        );
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        directory.warn(`refused a visitor of ${host}: ${error.message}`);
        throw new Page(503, `The tunnel for ${host} has too many visitors.`, RETRY_SOON);
      }
    };
    return { server, connect, request };
  };
}
