// Turns one listen address into the sockets that it stands for, for TCP and UDP alike.
import type { SocketAddress } from "../../base/endpoint.ts";
import { codeOf } from "../../base/errors.ts";
import { type Family, familyOf } from "../../base/ip.ts";
import { hasIpv6, localAddresses } from "../../os/interfaces.ts";
import { isDualStackByDefault } from "../../os/socket.ts";
import { ANY_HOST, EACH_HOST, resolve, wildcardOf } from "../address/resolve.ts";

export interface Binding extends Required<SocketAddress> {
  /** Whether a socket on `::` also takes IPv4. */
  readonly dualStack: boolean;
}

export interface Bound<Socket> {
  readonly sockets: Socket[];
  readonly addresses: SocketAddress[];
}

interface BoundSocket {
  readonly local: SocketAddress;
  close(): void;
}

const PORT_TRIES = 16;

/** A host may lack a family, and an address may be listed before it can be used. */
function isUnusable(error: unknown): boolean {
  return codeOf(error) === "EADDRNOTAVAIL" || codeOf(error) === "EAFNOSUPPORT";
}

/** Opens a socket for each address that `host` stands for, all on one port, or leaves none open. */
export async function bindAll<Socket extends BoundSocket>(
  { host, port }: Required<SocketAddress>,
  family: Family | undefined,
  open: (binding: Binding) => Socket,
): Promise<Bound<Socket>> {
  const bothFamilies = host === ANY_HOST && !family;
  // The socket on `::` is opened all the same, for an IPv6 address that comes later.
  const served = (addresses: SocketAddress[]) =>
    bothFamilies && addresses.length > 1 && !hasIpv6() ? addresses.slice(0, 1) : addresses;
  if (bothFamilies && isDualStackByDefault()) {
    try {
      const socket = open({ host: "::", port, dualStack: true });
      const addresses = served([{ ...socket.local, host: "0.0.0.0" }, socket.local]);
      return { sockets: [socket], addresses };
    } catch (error) {
      if (!isUnusable(error)) throw error;
    }
  }
  const hosts = host === ANY_HOST
    ? (family ? [family] : [4, 6] as const).map(wildcardOf)
    : host === EACH_HOST
    ? localAddresses().filter((address) => !family || familyOf(address) === family)
    : await resolve(host, family);
  for (let tries = 1;; tries++) {
    try {
      const sockets = bindEach(hosts, port, open);
      return { sockets, addresses: served(sockets.map(({ local }) => local)) };
    } catch (error) {
      // The port that was free on the first address may be taken on another.
      if (port !== 0 || codeOf(error) !== "EADDRINUSE" || tries === PORT_TRIES) throw error;
    }
  }
}

function bindEach<Socket extends BoundSocket>(
  hosts: string[],
  port: number,
  open: (binding: Binding) => Socket,
): Socket[] {
  const sockets: Socket[] = [];
  let skipped: unknown = new Error("this host has no such address");
  for (const host of hosts) {
    try {
      sockets.push(open({ host, port: sockets[0]?.local.port ?? port, dualStack: false }));
    } catch (error) {
      skipped = error;
      if (isUnusable(error)) continue;
      for (const socket of sockets) socket.close();
      throw error;
    }
  }
  if (sockets.length === 0) throw skipped;
  return sockets;
}
