// The two ways to get an endpoint from an address. Every transport is reached through them.
import type { Endpoint, Listener } from "../base/endpoint.ts";
import { failedTo } from "../base/errors.ts";
import { withDeadline } from "../base/time.ts";
import { type Wire, wireEndpoint } from "../base/wire.ts";
import { type Address, formatAddress } from "./address/address.ts";
import { dialLayered, dialWire, listenLayered } from "./layers.ts";
import type { NetOptions } from "./settings.ts";
import { listenTcp } from "./tcp/tcp.ts";

async function open(address: Address, options: NetOptions, signal: AbortSignal): Promise<Endpoint> {
  switch (address.transport) {
    case "tcp":
      return wireEndpoint(await dialWire(address, options, signal), "TCP");
    case "udp":
      return await (await import("./udp/udp.ts")).dialUdp(address, options);
    case "unix":
      return wireEndpoint(await (await import("./unix/stream.ts")).dialUnix(address), "Unix");
    case "unixgram":
      return (await import("./unix/datagram.ts")).dialUnixgram(address);
    default:
      return await dialLayered(address, options, signal);
  }
}

/** Fails with a line that names the address and the cause. */
export async function dial(
  address: Address,
  options: NetOptions,
  signal?: AbortSignal,
): Promise<Endpoint> {
  try {
    const attempt = (signal: AbortSignal) => open(address, options, signal);
    return await withDeadline(options.connectTimeout, signal, attempt, (late) => late.close());
  } catch (error) {
    throw failedTo(`connect to ${formatAddress(address)}`, error);
  }
}

function endpointsOf(wires: Listener<Wire>): Listener {
  const { protocol, addresses } = wires;
  const accept = () => wires.accept().then((wire) => wire && wireEndpoint(wire, protocol));
  return { protocol, addresses, accept, close: () => wires.close() };
}

/** Resolves once clients can connect. Fails with a line that names the address and the cause. */
export async function listen(address: Address, options: NetOptions): Promise<Listener> {
  try {
    switch (address.transport) {
      case "tcp":
        return endpointsOf(await listenTcp(address, options));
      case "udp":
        return await (await import("./udp/udp.ts")).listenUdp(address, options);
      case "unix":
        return endpointsOf((await import("./unix/stream.ts")).listenUnix(address, options));
      case "unixgram":
        return (await import("./unix/datagram.ts")).listenUnixgram(address, options);
      default:
        return await listenLayered(address, options);
    }
  } catch (error) {
    throw failedTo(`listen on ${formatAddress(address)}`, error);
  }
}
