// TLS as the user's addresses have it: with status lines, and a certificate if none was given.
import { formatSocketAddress } from "../../base/endpoint.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Wire } from "../../base/wire.ts";
import type { Address } from "../address/address.ts";
import { awaiting } from "../handshake.ts";
import type { NetOptions } from "../settings.ts";
import { connectTls, describeTls, TlsAcceptor } from "./handshake.ts";
import type { TlsWire } from "./wire.ts";

export type Secure = (wire: Wire, signal: AbortSignal) => Promise<TlsWire>;

function announced(wire: TlsWire, { transport }: Address, reporter: Reporter): TlsWire {
  const { peer: certificate, ...rest } = wire.details;
  const peer = formatSocketAddress(wire.remote);
  const message = `TLS with ${peer}: ${describeTls(wire.details)}`;
  reporter.detail("tls", message, { peer, ...rest, certificate });
  // A WebSocket has an ending of its own, which shows whether anything is missing.
  if (transport === "wss") return wire;
  wire.onBareEnd = () => {
    if (!wire.hasReceived) return;
    reporter.warn(`${peer} closed without ending TLS, so its data may be cut short`, { peer });
  };
  return wire;
}

export function clientSide(address: Address, { layers, reporter }: NetOptions): Secure {
  const state = "connected, but the TLS handshake did not finish";
  return async (wire, signal) => {
    const secured = await awaiting(
      state,
      signal,
      connectTls(wire, address.host, layers.tls, signal),
    );
    return announced(secured, address, reporter);
  };
}

export async function serverSide(
  address: Address,
  { layers: { tls }, reporter }: NetOptions,
): Promise<Secure> {
  const identity = tls.identity ?? await (await import("./temporary.ts")).temporaryIdentity();
  const acceptor = new TlsAcceptor(identity, tls);
  const { sha256 } = acceptor.certificate;
  if (!tls.identity) {
    reporter.event("certificate", `Temporary certificate, SHA-256 fingerprint ${sha256}`, {
      sha256,
    });
  }
  return async (wire, signal) => announced(await acceptor.accept(wire, signal), address, reporter);
}
