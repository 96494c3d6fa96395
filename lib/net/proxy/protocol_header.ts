// The PROXY protocol's header, which tells a server whose connection this really is.
import { concat } from "../../base/bytes.ts";
import type { Endpoint, SocketAddress } from "../../base/endpoint.ts";
import { formatIp, parseIp, unmapped } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";

export type ProxyProtocol = "v1" | "v2";

const SIGNATURE = encode("\r\n\r\n\0\r\nQUIT\n");
const VERSION_2_PROXY = 0x21;
const [UNSPECIFIED, TCP_OVER_IPV4, TCP_OVER_IPV6] = [0x00, 0x11, 0x21];
const MAPPED = Uint8Array.fromHex("00000000000000000000ffff");

function ipOf({ host, port }: SocketAddress): Uint8Array | undefined {
  const ip = port === undefined ? undefined : parseIp(host);
  return ip && unmapped(ip);
}

const short = (value: number) => Uint8Array.of(value >> 8, value);

/** For a client at `remote` that connected to `local`. One on a Unix socket is unknown. */
export function proxyHeader(
  version: ProxyProtocol,
  { remote, local }: Pick<Endpoint, "remote" | "local">,
): Uint8Array {
  const known = [ipOf(remote), ipOf(local)].filter((ip) => ip !== undefined);
  const isIpv4 = known.every((ip) => ip.length === 4);
  if (version === "v1") {
    if (known.length < 2) return encode("PROXY UNKNOWN\r\n");
    const hosts = known.map((ip) => (isIpv4 || ip.length > 4 ? "" : "::ffff:") + formatIp(ip));
    return encode(`PROXY TCP${isIpv4 ? 4 : 6} ${hosts.join(" ")} ${remote.port} ${local.port}\r\n`);
  }
  const family = known.length < 2 ? UNSPECIFIED : isIpv4 ? TCP_OVER_IPV4 : TCP_OVER_IPV6;
  const addresses = family === UNSPECIFIED ? new Uint8Array() : concat([
    ...known.flatMap((ip) => isIpv4 || ip.length > 4 ? [ip] : [MAPPED, ip]),
    short(remote.port!),
    short(local.port!),
  ]);
  const command = Uint8Array.of(VERSION_2_PROXY, family);
  return concat([SIGNATURE, command, short(addresses.length), addresses]);
}
