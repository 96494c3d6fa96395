// `--host-header`: each request gets the Host that its server wants.
import type { Endpoint } from "../../base/endpoint.ts";
import { causeOf } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import { Gateway, KEEP_ALIVE_MS } from "../../net/http/gateway.ts";
import { Page, withHeaders } from "../../net/http/request.ts";
import { type MessageHead, valuesOf } from "../../protocols/http/head.ts";
import type { Ends } from "../route.ts";

/**
 * A server that was given `host` sends clients there, and they should come back to `origin`.
 * Without one, the redirect becomes relative.
 */
export function redirected(head: MessageHead, host: string | undefined, origin = ""): MessageHead {
  const [location = ""] = valuesOf(head, "location");
  const [, authority, rest] = /^https?:\/\/([^/?#]*)(.*)$/i.exec(location) ?? [];
  if (!host || authority?.toLowerCase() !== host.toLowerCase() || origin.endsWith("/")) return head;
  // A path that began with two slashes would be taken for a host.
  const start = origin || (/^\/[/\\]/.test(rest) ? "/." : rest.startsWith("/") ? "" : "/");
  return withHeaders(head, /^location$/i, [["Location", start + rest]]);
}

/** For a `forward`. Its redirects are relative, so that a recording can be played on any port. */
export function hostRewriter(host: string): Ends["gateway"] {
  return (client, dial, { reporter, stopping }) => {
    const connect = async (): Promise<Endpoint> => {
      try {
        return await dial();
      } catch (error) {
        reporter.error(causeOf(error));
        throw new Page(502, "The forward cannot reach its target.");
      }
    };
    return new Gateway(client.remote, { host }, {
      limitWait: (waiting, isFirst) =>
        withDeadline(KEEP_ALIVE_MS, isFirst ? undefined : stopping, () => waiting),
      route: (request) => ({
        server: host,
        connect,
        request: withHeaders(request, /^host$/i, [["Host", host]]),
        mapResponse: (head) => redirected(head, host),
      }),
    });
  };
}
