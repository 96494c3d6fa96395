// What can be layered on TCP. Each layer is loaded when it is first needed.
import type { Endpoint, Listener } from "../base/endpoint.ts";
import { type Wire, wireEndpoint } from "../base/wire.ts";
import type { Address } from "./address/address.ts";
import type { NetOptions } from "./settings.ts";
import { dialTcp, listenTcp } from "./tcp/tcp.ts";
import type { TlsWire } from "./tls/wire.ts";

/** A TCP connection to the address's host and port, through the proxy if there is one. */
export function dialWire(
  address: Address,
  options: NetOptions,
  signal: AbortSignal,
): Promise<Wire> {
  const { proxy } = options.layers;
  if (!proxy) return dialTcp(address, options, signal);
  return import("./proxy/dial.ts")
    .then(({ dialThrough }) => dialThrough(proxy, address, options, signal));
}

/** `dialWire`, then TLS as the options ask. */
export async function dialTls(
  address: Address,
  options: NetOptions,
  signal: AbortSignal,
): Promise<TlsWire> {
  const secure = (await import("./tls/tls.ts")).clientSide(address, options);
  return await secure(await dialWire(address, options, signal), signal);
}

export async function dialLayered(
  address: Address,
  options: NetOptions,
  signal: AbortSignal,
): Promise<Endpoint> {
  const { transport } = address;
  if (transport === "tls") return wireEndpoint(await dialTls(address, options, signal), "TLS");
  const { openWebSocket } = await import("./ws/ws.ts");
  const wire = await (transport === "wss" ? dialTls : dialWire)(address, options, signal);
  return await openWebSocket("client", wire, address, options.layers, signal);
}

export async function listenLayered(address: Address, options: NetOptions): Promise<Listener> {
  const { transport } = address;
  const { handshaking } = await import("./handshake.ts");
  const secure = transport === "ws"
    ? undefined
    : await (await import("./tls/tls.ts")).serverSide(address, options);
  const webSocket = transport === "tls" ? undefined : await import("./ws/ws.ts");
  const greet = async (wire: Wire, signal: AbortSignal) => {
    if (secure) wire = await secure(wire, signal);
    if (!webSocket) return wireEndpoint(wire, "TLS");
    return await webSocket.openWebSocket("server", wire, address, options.layers, signal);
  };
  const wires = await listenTcp(address, options);
  return handshaking(wires, transport.toUpperCase(), options.reporter, greet);
}
