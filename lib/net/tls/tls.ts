// TLS as the user's addresses have it: with status lines, and a certificate if none was given.
import { formatSocketAddress } from "../../base/endpoint.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Wire } from "../../base/wire.ts";
import type { Driver } from "../driver.ts";
import { awaiting } from "../handshake.ts";
import { type Layer, layeredDriver } from "../layers.ts";
import { connectTls, describeTls, TlsAcceptor } from "./handshake.ts";
import type { TlsSettings } from "./settings.ts";
import type { TlsWire } from "./wire.ts";

/** What to do about a peer that closes without ending TLS. */
type BareEnd = "warned" | "unremarked";

export function tlsLayer(settings: TlsSettings, reporter: Reporter, bareEnd: BareEnd): Layer<Wire> {
  function announced(wire: TlsWire): TlsWire {
    const { peer: certificate, ...rest } = wire.details;
    const peer = formatSocketAddress(wire.remote);
    const message = `TLS with ${peer}: ${describeTls(wire.details)}`;
    reporter.detail("tls", message, { peer, ...rest, certificate });
    if (bareEnd === "unremarked") return wire;
    wire.onBareEnd = () => {
      if (!wire.hasReceived) return;
      reporter.warn(`${peer} closed without ending TLS, so its data may be cut short`, { peer });
    };
    return wire;
  }

  return {
    client: ({ host }) => async (wire, signal) => {
      const state = "connected, but the TLS handshake did not finish";
      return announced(await awaiting(state, signal, connectTls(wire, host, settings, signal)));
    },
    async server() {
      let identity = settings.identity ??
        await (await import("./temporary.ts")).temporaryIdentity();
      let acceptor = new TlsAcceptor(identity, settings);
      const { sha256 } = acceptor.certificate;
      if (!settings.identity) {
        const message = `Temporary certificate, SHA-256 fingerprint ${sha256}`;
        reporter.event("certificate", message, { sha256 });
      }
      return async (wire, signal) => {
        const latest = settings.renewed?.() ?? identity;
        if (latest !== identity) [acceptor, identity] = [new TlsAcceptor(latest, settings), latest];
        return announced(await acceptor.accept(wire, signal));
      };
    },
  };
}

export function tlsDriver(
  wires: Driver<Wire>,
  settings: TlsSettings,
  reporter: Reporter,
): Driver<Wire> {
  return layeredDriver("TLS", wires, tlsLayer(settings, reporter, "warned"), reporter);
}
