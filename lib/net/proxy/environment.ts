// The proxy that HTTPS_PROXY, ALL_PROXY and NO_PROXY name, read as curl reads them.
import { isLoopback, parseIp } from "../../base/ip.ts";
import { isAllowed, parseCidr } from "../address/access.ts";
import { LOOPBACK_HOST } from "../address/resolve.ts";
import type { Location } from "../driver.ts";

/** For a connection that is tunnelled, as HTTPS is. */
const PROXY_VARIABLES = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];

const valueOf = (name: string) => Deno.env.get(name)?.trim() || undefined;

/** The name of the variable that gives the proxy, if one does. */
export function proxyVariable(): string | undefined {
  return PROXY_VARIABLES.find(valueOf);
}

/** For a plain HTTP request. A CGI program gets HTTP_PROXY from its client, so that does not count. */
export function httpProxyVariable(): string | undefined {
  return ["http_proxy"].find(valueOf);
}

function covers(entry: string, { host, port }: Location): boolean {
  if (entry === "*") return true;
  const [, name, onlyPort] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [entry, entry];
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false;
  if (!parseIp(host)) {
    const domain = name.replace(/^\*?\.|\.$/g, "").toLowerCase();
    return `.${host.replace(/\.$/, "")}`.endsWith(`.${domain}`);
  }
  try {
    return isAllowed({ allow: [parseCidr(name)], deny: [] }, host);
  } catch {
    return false;
  }
}

/** Whether NO_PROXY names the target. A proxy could not reach this host's loopback in any case. */
export function bypassesProxy(target: Location): boolean {
  if (target.host === LOOPBACK_HOST || isLoopback(target.host)) return true;
  const list = valueOf("no_proxy") ?? valueOf("NO_PROXY") ?? "";
  return list.split(/[\s,]+/).some((entry) => entry !== "" && covers(entry, target));
}

/** What to add to the error of a direct connection that the environment would have proxied. */
export function proxyHint(target: Location): string {
  const variable = proxyVariable();
  return variable && !bypassesProxy(target) ? `; ${variable} is set, and --proxy env uses it` : "";
}
