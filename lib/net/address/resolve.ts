import type { SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { type Family, familyOf, plainHost } from "../../base/ip.ts";
import type { IpSettings } from "./ip_settings.ts";

/** Hosts that only a listener can have. */
export const ANY_HOST = "*";
export const EACH_HOST = "";
export const LOOPBACK_HOST = "localhost";

/** Whether finding the host's addresses means asking the system. */
export function needsLookup(host: string): boolean {
  // The host was checked when it was parsed, so its shape is enough.
  return host !== LOOPBACK_HOST && !/^[\d.]+$|:/.test(host);
}

async function lookUp(name: string): Promise<string[]> {
  const { lookup } = await import("node:dns/promises");
  const found = await lookup(name, { all: true, order: "verbatim" });
  return [...new Set(found.map(({ address }) => address))];
}

/** Every address of a host, asked anew each time. `localhost` is always both loopback addresses. */
export async function resolve(host: string, family?: Family): Promise<string[]> {
  const all = needsLookup(host) ? await lookUp(host) : host === LOOPBACK_HOST
    ? ["127.0.0.1", "::1"]
    // With bindv6only, and on Windows, an IPv6 socket cannot use a mapped IPv4 address.
    : [family !== 6 && /^::ffff:/i.test(host) ? plainHost(host) : host];
  const usable = all.filter((address) => !family || familyOf(address) === family);
  if (usable.length === 0) throw new Failure(`${host} has no IPv${family} address`, "ENOTFOUND");
  return usable;
}

export function wildcardOf(family: Family): string {
  return family === 4 ? "0.0.0.0" : "::";
}

/** One way to reach a target. Both hosts are IP literals of one family. */
export interface Path {
  readonly remote: Required<SocketAddress>;
  readonly source?: Required<SocketAddress>;
}

/** A path for each address of the target that the source can reach. */
export async function pathsTo(
  { host, port }: Required<SocketAddress>,
  { family, source }: IpSettings,
): Promise<Path[]> {
  const own = source && source.host !== ANY_HOST ? await resolve(source.host, family) : undefined;
  const paths = (await resolve(host, family)).flatMap((address): Path[] => {
    const remote = { host: address, port };
    if (!source) return [{ remote }];
    const from = own
      ? own.find((each) => familyOf(each) === familyOf(address))
      : wildcardOf(familyOf(address));
    return from ? [{ remote, source: { host: from, port: source.port } }] : [];
  });
  if (paths.length === 0) throw new Failure(`it has no address in the family of ${source?.host}`);
  return paths;
}
