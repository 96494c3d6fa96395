import { UsageError } from "../base/errors.ts";
import { familyOf, parseIp } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import { libc } from "./libc.ts";
import { WINDOWS } from "./platform.ts";
import { indexOfAlias } from "./windows/winsock.ts";

export interface NetworkInterface {
  readonly name: string;
  readonly index: number;
  /** The address by which the user named it, or else its first IPv4 address. */
  readonly address?: string;
}

/** Zero if there is no such interface. A number stands for itself. */
export function interfaceIndex(name: string): number {
  if (/^\d+$/.test(name)) return Number(name);
  return WINDOWS ? indexOfAlias(name) : libc.interfaceIndex(encode(`${name}\0`));
}

const namesByIndex = new Map<number, string>();

export function interfaceName(index: number): string {
  if (!namesByIndex.has(index)) {
    const found = Deno.networkInterfaces().find(({ name }) => interfaceIndex(name) === index);
    namesByIndex.set(index, found?.name ?? String(index));
  }
  return namesByIndex.get(index)!;
}

export function findInterface(nameOrAddress: string): NetworkInterface {
  const all = Deno.networkInterfaces();
  const name = all.find(({ address }) => address === nameOrAddress)?.name ?? nameOrAddress;
  const index = /^\d+$/.test(name) ? 0 : interfaceIndex(name);
  if (index === 0) {
    const names = [...new Set(all.map((each) => each.name))].join(", ");
    throw new UsageError(`unknown interface '${nameOrAddress}'; this host has ${names}`);
  }
  const ipv4 = all.filter((each) => each.name === name && each.family === "IPv4");
  const address = (ipv4.find((each) => each.address === nameOrAddress) ?? ipv4[0])?.address;
  return { name, index, address };
}

/** An interface's address from which `remote` can be dialled. A link-local one needs none. */
export function sourceOn(device: NetworkInterface, remote: string): string | undefined {
  if (familyOf(remote) === 4) return device.address;
  if (remote.includes("%")) return undefined;
  return Deno.networkInterfaces()
    .find(({ name, family, scopeid }) => name === device.name && family === "IPv6" && !scopeid)
    ?.address;
}

/** Every address of this host, in a form that can be bound. */
export function localAddresses(): string[] {
  const scoped = Deno.networkInterfaces()
    .map(({ address, scopeid }) => scopeid ? `${address}%${scopeid}` : address);
  return [...new Set(scoped)];
}

/** Where IPv6 is switched off, `::` can still be bound, and nobody can reach it. */
export function hasIpv6(): boolean {
  try {
    return Deno.networkInterfaces().some(({ family }) => family === "IPv6");
  } catch {
    // A sandbox may forbid the question.
    return true;
  }
}

/** Whether this is the all-ones address, or the broadcast address of an attached network. */
export function isBroadcast(host: string): boolean {
  const ip = parseIp(host);
  // Every netmask that leaves room for a broadcast address leaves its last two bits set.
  if (ip?.length !== 4 || (ip[3] & 3) !== 3) return false;
  return host === "255.255.255.255" || Deno.networkInterfaces().some((each) => {
    const [own, mask] = [parseIp(each.address)!, parseIp(each.netmask)!];
    return each.family === "IPv4" && (mask[3] & 3) === 0 &&
      ip.every((byte, at) => byte === ((own[at] | ~mask[at]) & 0xff));
  });
}
