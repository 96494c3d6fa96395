// What `expose` does to each request of a web app: it checks the login, and says who is asking.
import type { Endpoint, SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import { Gateway, KEEP_ALIVE_MS } from "../../net/http/gateway.ts";
import type { MessageHead } from "../../protocols/http/messages.ts";
import { Page, type Request, withHeaders } from "../../net/http/request.ts";
import { followSaved, type Saved } from "../../os/watch.ts";
import type { Runtime } from "../runtime.ts";
import { redirected } from "./host_header.ts";
import { type Guessers, LoginGate } from "./login_gate.ts";
import type { Visit } from "../../tunnel/protocol.ts";

export interface WebAppPlan {
  /** In place of the visitor's. */
  readonly host?: string;
  /** Each is `USER:PASSWORD`. With none, anyone gets in. */
  readonly logins: Saved<readonly string[]>;
  /** Whether a browser's CORS preflight needs no login. */
  readonly allowsPreflight: boolean;
}

/** Some servers read an underscore in a name as a hyphen. */
const FORWARDING = /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip)$/i;

const guessersAt = new WeakMap<WebAppPlan["logins"], Guessers>();

export class WebApp {
  readonly #gate?: LoginGate;

  /** It follows the file of logins until `closing`. */
  constructor(readonly plan: WebAppPlan, readonly runtime: Runtime, closing: AbortSignal) {
    if (plan.logins.value.length === 0) return;
    const guessers: Guessers = guessersAt.get(plan.logins) ?? new Map();
    guessersAt.set(plan.logins, guessers);
    const gate = this.#gate = new LoginGate(plan.logins.value, plan.allowsPreflight, guessers);
    followSaved(plan.logins, closing, runtime.reporter, (logins) => gate.logins = logins);
  }

  /** It dials only for a request that is let in, and a visitor who `isDenied` has none. */
  gateway(
    visit: Visit,
    target: SocketAddress,
    dial: () => Promise<Endpoint>,
    isDenied: boolean,
  ): Gateway {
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
      route: (request) => {
        if (isDenied) throw new Page(403, "This address may not come in.");
        return {
          server: this,
          connect: () => connect(request.host || "this address"),
          request: this.#forwarded(
            this.#gate?.admit(request, visit.remote.host) ?? request,
            visit,
            scheme,
          ),
          mapResponse: (head) => {
            const answer = this.#gate?.answerTo(request, head) ?? head;
            return redirected(answer, this.plan.host, `${scheme}://${request.host}`);
          },
        };
      },
    });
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
