// `--permit`: the targets that a proxy server may connect to.
import type { SocketAddress } from "../../base/endpoint.ts";
import { type Family, parseIp, unmapped } from "../../base/ip.ts";
import { badValue, type ValueParser } from "../../cli/values.ts";
import { type Cidr, contains, parseCidr } from "../../net/address/access.ts";
import { parseHost } from "../../net/address/address.ts";
import { parsePortList } from "../../net/address/ports.ts";
import { resolve } from "../../net/address/resolve.ts";

export interface Permit {
  /** A network, a name, `*.DOMAIN` or `*`. */
  readonly hosts: Cidr | string;
  /** Without it, every port. */
  readonly ports?: ReadonlySet<number>;
}

const withoutRootDot = (name: string) => name.replace(/\.$/, "");

export const parsePermit: ValueParser<Permit> = (text, flag) => {
  const bad = () => badValue(text, flag, "write HOST[:PORTS], as in db:5432 or [fd00::/8]:80,443");
  const word = text.trim();
  const [, bracketed, plain, portText] = parseIp(word.replace(/\/\d+$/, ""))
    ? [word, word]
    : /^(?:\[([^\]]+)\]|([^:[\]]+))(?::([^:]+))?$/.exec(word) ?? [];
  const host = bracketed ?? plain;
  if (!host || word.includes("://")) throw bad();
  const ports = !portText || portText === "*" ? undefined : new Set(parsePortList(portText));
  if (host === "*") return { hosts: host, ports };
  if (host.includes("/")) return { hosts: parseCidr(host), ports };
  const [, wildcard, rest] = /^(\*\.)?(.*)$/s.exec(host)!;
  if (rest === "" || rest.includes("*")) throw bad();
  const name = parseHost(rest);
  if (!parseIp(name)) return { hosts: (wildcard ?? "") + withoutRootDot(name), ports };
  if (wildcard) throw bad();
  return { hosts: parseCidr(name), ports };
};

function namesHost(pattern: string, host: string): boolean {
  const name = withoutRootDot(host);
  return pattern.startsWith("*") ? name.endsWith(pattern.slice(1)) : name === pattern;
}

/**
 * The hosts to try for a target, and none if it is not permitted. A name that passes only by its
 * addresses is replaced by them, so that a second lookup cannot lead elsewhere.
 */
export async function permittedHosts(
  permits: readonly Permit[],
  { host, port }: Required<SocketAddress>,
  family?: Family,
): Promise<string[]> {
  if (permits.length === 0) return [host];
  const open = permits.filter(({ ports }) => ports?.has(port) ?? true).map(({ hosts }) => hosts);
  if (open.some((hosts) => typeof hosts === "string" && namesHost(hosts, host))) return [host];
  const networks = open.filter((hosts) => typeof hosts !== "string");
  if (networks.length === 0) return [];
  return (await resolve(host, family)).filter((address) =>
    networks.some((network) => contains(network, unmapped(parseIp(address)!)))
  );
}
