import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { UsageError } from "../../base/errors.ts";
import { parseIp, unmapped } from "../../base/ip.ts";
import { type Reporter, throttledWarning } from "../../base/reporter.ts";

export interface Cidr {
  readonly ip: Uint8Array;
  readonly prefix: number;
}

/** Who may connect or send. An empty `allow` lets in everyone whom `deny` does not name. */
export interface AccessRules {
  readonly allow: readonly Cidr[];
  readonly deny: readonly Cidr[];
  /** Whether a client that is kept out gets a clean close, and not a reset. */
  readonly closes?: boolean;
}

export const OPEN_ACCESS: AccessRules = { allow: [], deny: [] };

/** `10.0.0.0/8`, `fd00::/8` or a single address. An IPv4-mapped network means its IPv4 one. */
export function parseCidr(text: string): Cidr {
  const [, host, bits] = /^\[?([^/\]]*)\]?(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const ip = host ? parseIp(host) : undefined;
  const prefix = Number(bits ?? (ip?.length ?? 0) * 8);
  if (!ip || prefix > ip.length * 8) {
    throw new UsageError(`bad network '${text}': write an IP address, or one like 10.0.0.0/8`);
  }
  const plain = unmapped(ip);
  return plain !== ip && prefix >= 96 ? { ip: plain, prefix: prefix - 96 } : { ip, prefix };
}

export function contains({ ip, prefix }: Cidr, candidate: Uint8Array): boolean {
  return ip.length === candidate.length && ip.every((byte, at) => {
    const bits = Math.min(Math.max(prefix - at * 8, 0), 8);
    return (byte ^ candidate[at]) >> (8 - bits) === 0;
  });
}

export function isAllowed({ allow, deny }: AccessRules, host: string): boolean {
  if (allow.length + deny.length === 0) return true;
  const ip = parseIp(host);
  if (!ip) return false;
  const matches = (network: Cidr) => contains(network, unmapped(ip));
  return !deny.some(matches) && (allow.length === 0 || allow.some(matches));
}

/** Decides who gets in, and reports whom it turns away. */
export function gatekeeper(
  rules: AccessRules,
  reporter: Reporter,
): (peer: SocketAddress) => boolean {
  const warn = throttledWarning(reporter);
  return (peer) => {
    if (isAllowed(rules, peer.host)) return true;
    warn(`refused ${formatSocketAddress(peer)}: denied by --allow or --deny`);
    return false;
  };
}
