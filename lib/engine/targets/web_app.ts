// What `expose` does to each request of a web app: it checks the login, and says who is asking.
import { Buffer } from "node:buffer";
import { createHash, timingSafeEqual } from "node:crypto";
import type { Endpoint, SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import { Gateway, KEEP_ALIVE_MS } from "../../net/http/gateway.ts";
import type { Header } from "../../net/http/head.ts";
import { type MessageHead, valuesOf } from "../../protocols/http/messages.ts";
import { Page, type Request, withHeaders } from "../../net/http/request.ts";
import type { Runtime } from "../runtime.ts";
import { redirected } from "./host_header.ts";
import type { Visit } from "../../tunnel/protocol.ts";

export interface WebAppPlan {
  /** In place of the visitor's. */
  readonly host?: string;
  /** Each is `USER:PASSWORD`. With none, anyone gets in. */
  readonly logins: readonly string[];
}

/** Some servers read an underscore in a name as a hyphen. */
const FORWARDING = /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip)$/i;
const CHALLENGE: Header = ["WWW-Authenticate", 'Basic realm="netrex", charset="UTF-8"'];

/** Digests have one length, so comparing them tells nothing of a password's. */
const digestOf = (login: string) => createHash("sha256").update(login.normalize()).digest();

export class WebApp {
  readonly #logins: Uint8Array[];

  constructor(readonly plan: WebAppPlan, readonly runtime: Runtime) {
    this.#logins = plan.logins.map(digestOf);
  }

  /** It dials only for a request that is let in. */
  gateway(visit: Visit, target: SocketAddress, dial: () => Promise<Endpoint>): Endpoint {
    const { reporter, stopping } = this.runtime;
    const scheme = visit.secure ? "https" : "http";
    const connect = (host: string) =>
      dial().catch((error) => {
        reporter.error(causeOf(error));
        // The service's own address is not for visitors.
        const cause = causeOf(
          Object.assign(new Error("it cannot be reached"), { code: codeOf(error) }),
        );
        throw new Page(502, `The tunnel for ${host} is up, but its service is not: ${cause}.`);
      });
    return new Gateway(visit.remote, target, {
      limitWait: (waiting, isFirst) =>
        withDeadline(KEEP_ALIVE_MS, isFirst ? undefined : stopping, () => waiting),
      route: (request) => ({
        server: this,
        connect: () => connect(request.host || "this address"),
        request: this.#forwarded(this.#admitted(request), visit, scheme),
        mapResponse: (head) => redirected(head, this.plan.host, `${scheme}://${request.host}`),
      }),
    });
  }

  /** The service never sees the password. */
  #admitted(request: Request): Request {
    if (this.#logins.length === 0) return request;
    const [, encoded = ""] = /^basic +(\S+)$/i.exec(valuesOf(request, "authorization").join()) ??
      [];
    const given = digestOf(Buffer.from(encoded, "base64").toString());
    if (this.#logins.filter((login) => timingSafeEqual(login, given)).length > 0) {
      return withHeaders(request, /^authorization$/i);
    }
    throw new Page(401, "This site needs a login.", [CHALLENGE]);
  }

  #forwarded(request: Request, { remote }: Visit, scheme: string): MessageHead {
    const { host } = this.plan;
    const told = withHeaders(request, FORWARDING, [
      ["X-Forwarded-For", remote.host],
      ["X-Forwarded-Proto", scheme],
      ...request.host ? [["X-Forwarded-Host", request.host] as const] : [],
    ]);
    const asked = host ?? request.host;
    return withHeaders(told, /^host$/i, asked ? [["Host", asked]] : []);
  }
}
