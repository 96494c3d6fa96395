// HTTP CONNECT (RFC 9110, section 9.3.6).
import { concat } from "../../base/bytes.ts";
import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import { formatHead, type Header, readHead, statusOf } from "../http/head.ts";
import type { Proxy } from "./settings.ts";

/** The header that logs in to an HTTP proxy, if it has a login. */
export function proxyLogin({ login }: Proxy): Header[] {
  const credentials = login && concat([login.user, encode(":"), login.password]).toBase64();
  return credentials ? [["Proxy-Authorization", `Basic ${credentials}`]] : [];
}

export const loginRefusal = ({ login }: Proxy): string =>
  login ? "refused the user name and password" : "wants a user name and password";

export async function httpConnect(
  wire: Wire,
  target: Required<SocketAddress>,
  proxy: Proxy,
): Promise<Wire> {
  const authority = formatSocketAddress(target);
  const headers: Header[] = [["Host", authority], ...proxyLogin(proxy)];
  await writeAll(wire, formatHead(`CONNECT ${authority} HTTP/1.1`, headers));
  const [head, tunnel] = await readHead(wire, "response", "it");
  const [, status] = head.start;
  if (/^2\d\d$/.test(status)) return tunnel;
  const meaning = status === "407" || status === "401"
    ? loginRefusal(proxy)
    : status.startsWith("5")
    ? "could not reach the target"
    : "refused the request";
  throw new Failure(`it ${meaning} (${statusOf(head)})`);
}
