// Who a request is from, when a proxy in front of the relay has passed it on.
import type { SocketAddress } from "../../base/endpoint.ts";
import { formatIp, parseIp, unmapped } from "../../base/ip.ts";
import { type Cidr, isAllowed } from "../../net/address/access.ts";
import { type MessageHead, valuesOf } from "../../protocols/http/head.ts";

export interface Origin {
  readonly remote: SocketAddress;
  readonly secure: boolean;
}

const MAX_HOPS = 16;

function listIn(request: Pick<MessageHead, "headers">, name: string): string[] {
  const items = valuesOf(request, name).join().split(",").slice(-MAX_HOPS);
  return items.map((item) => item.trim()).filter(Boolean);
}

/** Some proxies add the port. */
function hostOf(item: string): string | undefined {
  const [, bracketed, dotted] = /^(?:\[(.*)\]|([\d.]+))(?::\d{1,5})?$/.exec(item) ?? [];
  const ip = parseIp(bracketed ?? dotted ?? item);
  return ip && formatIp(unmapped(ip));
}

/**
 * Each proxy adds its own client to the end of `X-Forwarded-For`. So the list is read from the end,
 * and only for as long as the one who wrote the entry is trusted: the rest is the visitor's own word.
 */
export function originOf(
  request: Pick<MessageHead, "headers">,
  direct: Origin,
  proxies: readonly Cidr[],
): Origin {
  const isTrusted = (host: string) =>
    proxies.length > 0 && isAllowed({ allow: proxies, deny: [] }, host);
  if (!isTrusted(direct.remote.host)) return direct;
  let { remote } = direct;
  for (const item of listIn(request, "x-forwarded-for").reverse()) {
    const host = isTrusted(remote.host) && hostOf(item);
    if (!host) break;
    remote = { host, port: 0 };
  }
  const scheme = listIn(request, "x-forwarded-proto").at(-1)?.toLowerCase();
  return { remote, secure: scheme ? /^(https|wss)$/.test(scheme) : direct.secure };
}
