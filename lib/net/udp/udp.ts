// UDP clients and listeners, on whichever kind of socket the platform has.
import { withOrigin } from "../../base/chunk.ts";
import type { Endpoint, Listener, SocketAddress } from "../../base/endpoint.ts";
import { codeOf, Failure } from "../../base/errors.ts";
import { type Family, familyOf, isMulticast, isWildcard } from "../../base/ip.ts";
import { type Reporter, throttledWarning } from "../../base/reporter.ts";
import { promptly, sleep } from "../../base/time.ts";
import { findInterface, isBroadcast, localAddresses } from "../../os/interfaces.ts";
import { C } from "../../os/platform.ts";
import { setOption } from "../../os/socket.ts";
import { hearOnlyOwnGroups, setUpMulticast, tuneSocket } from "../../os/socket_options.ts";
import { accelerator } from "../accelerator/accelerator.ts";
import { type AccessRules, gatekeeper } from "../address/access.ts";
import { type Path, pathsTo, wildcardOf } from "../address/resolve.ts";
import { DatagramListener } from "../datagram/listener.ts";
import { type DatagramHandlers, DatagramPeer, type DatagramSocket } from "../datagram/peer.ts";
import type { Driver } from "../driver.ts";
import { bindAll, type Binding } from "../listen/bind.ts";
import type { UdpSettings } from "./settings.ts";
import type { UdpSpec } from "./socket.ts";

const { openUdp } = await (accelerator?.udp() ?? import("./portable.ts"));

/** Room for bursts. Linux lowers it to `net.core.rmem_max`. */
const RECEIVE_BUFFER = 2 << 20;
/** How much is kept to send again if a name's first address turns out to be closed. */
const MAX_REPEATED_BYTES = 128 << 10;
/** How long a client that is about to leave waits to learn that. */
const UNREACHABLE_WAIT_MS = 40;

function configure(fd: number, family: Family, settings: UdpSettings): void {
  setOption(fd, C.SOL_SOCKET, C.SO_BROADCAST, Number(settings.broadcast));
  hearOnlyOwnGroups(fd, family);
  tuneSocket(fd, family, {
    ...settings.tuning,
    receiveBuffer: settings.tuning.receiveBuffer ?? RECEIVE_BUFFER,
  });
}

function specFor({ remote, source }: Path, settings: UdpSettings): UdpSpec {
  const wildcard = wildcardOf(familyOf(remote.host));
  const binding = { host: wildcard, port: 0, ...source, dualStack: false };
  if (!isMulticast(remote.host)) {
    const broadcast = isBroadcast(remote.host);
    if (broadcast && !settings.broadcast) throw new Failure("it is a broadcast address; add -b");
    return {
      binding,
      shared: settings.reusesAddress && binding.port !== 0,
      peer: remote,
      connected: !broadcast && !settings.unconnected,
      configure: (fd, family) => configure(fd, family, settings),
    };
  }
  // A socket bound to one address would hear no group, so a member names its source on each send.
  const { join } = settings.multicast;
  const sendFrom = binding.host === wildcard ? undefined : binding.host;
  const device = settings.tuning.device ??
    (sendFrom && !remote.host.includes("%") ? findInterface(sendFrom) : undefined);
  return {
    binding: join ? { ...binding, host: wildcard, port: binding.port || remote.port } : binding,
    shared: join,
    peer: remote,
    sendFrom,
    configure(fd, family) {
      configure(fd, family, settings);
      const { ttl } = settings.tuning;
      setUpMulticast(fd, { ...settings.multicast, group: remote.host, ttl, device });
    },
  };
}

/** UDP has no handshake, so a name's next address is tried when a port proves unreachable. */
async function dialUdp(
  target: Required<SocketAddress>,
  settings: UdpSettings,
  access: AccessRules,
  reporter: Reporter,
): Promise<Endpoint> {
  // IPv4 goes first: a service that takes only one family usually takes that.
  const paths = (await promptly(pathsTo(target, settings)))
    .sort((a, b) => familyOf(a.remote.host) - familyOf(b.remote.host));
  const admits = gatekeeper(access, reporter);
  let repeatable: Uint8Array[] = [];
  let repeatableBytes = 0;
  const movedOn = new AbortController();
  let spec!: UdpSpec;
  let socket: DatagramSocket;

  const handlers: DatagramHandlers = {
    onDatagram(data, route) {
      const isTarget = () =>
        route.remote.host === spec.peer!.host && route.remote.port === target.port;
      if (settings.unconnected === "target" && !isTarget()) return;
      paths.length = repeatable.length = 0;
      if (spec.connected) peer.receive(data);
      else if (admits(route.remote)) peer.receive(withOrigin(data, route));
    },
    onError(error) {
      if (codeOf(error) !== "ECONNREFUSED") return peer.fail(error);
      const unreachable = new Failure("connection refused (port unreachable)", "ECONNREFUSED");
      if (paths.length === 0) return peer.fail(unreachable);
      try {
        socket.close();
        socket = openNext();
        for (const data of repeatable) socket.send(data);
        movedOn.abort();
      } catch {
        peer.fail(unreachable);
      }
    },
  };

  function openNext(): DatagramSocket {
    try {
      return openUdp(spec = specFor(paths.shift()!, settings), handlers);
    } catch (error) {
      if (paths.length === 0) throw error;
      return openNext();
    }
  }

  socket = openNext();
  const peer: DatagramPeer = new DatagramPeer({
    protocol: "UDP",
    lossless: false,
    batches: socket.batches,
    get local() {
      return socket.local;
    },
    get remote() {
      return spec.peer!;
    },
    warn: throttledWarning(reporter),
    send(data) {
      if (paths.length > 0 && (repeatableBytes += data.length + 64) <= MAX_REPEATED_BYTES) {
        repeatable.push(data.slice());
      } else if (paths.length > 0) [paths.length, repeatable] = [0, []];
      return socket.send(data);
    },
    async flush() {
      await socket.flush();
      if (paths.length > 0) await sleep(UNREACHABLE_WAIT_MS, movedOn.signal);
      await socket.flush();
    },
    close() {
      paths.length = 0;
      socket.close();
    },
  });
  return peer;
}

async function listenUdp(
  address: Required<SocketAddress>,
  settings: UdpSettings,
  access: AccessRules,
  reporter: Reporter,
): Promise<Listener> {
  const admits = gatekeeper(access, reporter);
  const listener = new DatagramListener("UDP", false, reporter, admits);
  const { groups = [] } = settings.multicast;
  function configureListener(fd: number, family: Family): void {
    configure(fd, family, settings);
    if (settings.sharesPort) setOption(fd, C.SOL_SOCKET, C.SO_REUSEPORT, 1);
    for (const each of groups) setUpMulticast(fd, { ...settings.multicast, ...each, join: true });
  }
  const open = (binding: Binding, shared = groups.length > 0 || settings.reusesAddress) =>
    openUdp({ binding, shared, configure: configureListener }, listener);
  const { sockets, addresses } = await bindAll(address, settings.family, open);
  listener.addresses = addresses;
  listener.sockets = accelerator || !isWildcard(addresses[0].host)
    ? sockets
    : await withSocketForEachAddress(sockets, addresses, open);
  return listener;
}

/**
 * Deno cannot choose the source of an answer, so each local address gets its own socket beside the
 * wildcard. They must share the port, and `exclusive` has shown that nobody else holds it.
 */
async function withSocketForEachAddress(
  exclusive: DatagramSocket[],
  addresses: SocketAddress[],
  open: (binding: Binding, shared: boolean) => DatagramSocket,
): Promise<DatagramSocket[]> {
  const { port = 0 } = exclusive[0].local;
  const families = addresses.map((address) => familyOf(address.host));
  for (const socket of exclusive) socket.close();
  // Deno lets go of the port once the cancelled receive has ended.
  await sleep(1);
  const dualStack = exclusive.length === 1 && families.includes(4);
  const sockets = exclusive.map(({ local: { host } }) => open({ host, port, dualStack }, true));
  for (const host of localAddresses().filter((each) => families.includes(familyOf(each)))) {
    try {
      sockets.push(open({ host, port, dualStack: false }, true));
    } catch { /* The wildcard socket serves an address that cannot be bound. */ }
  }
  return sockets;
}

export function udpDriver(settings: UdpSettings, access: AccessRules, reporter: Reporter): Driver {
  return {
    dial: (target) => dialUdp(target, settings, access, reporter),
    listen: (location) => listenUdp(location, settings, access, reporter),
  };
}
