// TLS for tunnels. No authority vouches for the relay's certificate: the proofs cover its hash.
import { equals } from "../../../base/bytes.ts";
import type { Listener } from "../../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, ignore } from "../../../base/errors.ts";
import { withDeadline } from "../../../base/time.ts";
import type { Wire } from "../../../base/wire.ts";
import { OPEN_ACCESS } from "../../../net/address/access.ts";
import { type Address, formatAddress } from "../../../net/address/address.ts";
import { listenerOver } from "../../../net/listen/acceptor.ts";
import { bindAll, type Binding } from "../../../net/listen/bind.ts";
import { Network } from "../../../net/network.ts";
import type { NetSettings } from "../../../net/settings.ts";
import { tcpDriver } from "../../../net/tcp/tcp.ts";
import { connectTls, TlsAcceptor } from "../../../net/tls/handshake.ts";
import { pemBlocks } from "../../../net/tls/pem.ts";
import { ProtocolError } from "../protocol.ts";
import { connectNative, listenNative, NativeTlsWire, suitsNativeTls } from "./native_tls.ts";

export interface Secured {
  readonly wire: Wire;
  /** SHA-256 of the relay's certificate, as this end saw it. */
  readonly certificateHash: Uint8Array;
}

export type RelayDial = (relay: Address, signal: AbortSignal) => Promise<Secured>;

const ANY_CERTIFICATE = { insecure: true };
/** What a second connection may take beyond twice the time of the first. */
const REDIAL_SLACK_MS = 500;

async function hashOf(certificate: Uint8Array): Promise<Uint8Array> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", Uint8Array.from(certificate)));
}

/**
 * Only node:tls accepts an unknown certificate. Once that is known, a second connection can use
 * the faster TLS; if anything about it fails, as with a clock that is wrong, the first one serves.
 */
export function relayDial(net: NetSettings): RelayDial {
  const { wires, reporter } = new Network(net);
  const triesNative = suitsNativeTls(net);
  return async (relay, signal) => {
    const started = performance.now();
    const first = await connectTls(
      await wires.dial(relay, signal),
      relay.host,
      ANY_CERTIFICATE,
      signal,
    )
      .catch((error) => {
        if (codeOf(error) !== "EPROTO") throw error;
        throw new ProtocolError(`it is not a netrex relay: ${causeOf(error)}`);
      });
    const certificate = first.peerCertificate;
    if (!certificate) {
      first.close();
      throw new ProtocolError("it showed no certificate");
    }
    const certificateHash = await hashOf(certificate);
    if (!triesNative) return { wire: first, certificateHash };

    const second = await withDeadline(
      2 * (performance.now() - started) + REDIAL_SLACK_MS,
      signal,
      (signal) => connectNative(first.remote, relay.host, certificate, signal),
      (late) => late.close(),
    ).catch(ignore);
    const shown = second?.peerCertificate;
    if (second && shown && equals(shown, certificate)) {
      first.close();
      return { wire: second, certificateHash };
    }
    second?.close();
    reporter.detail("tls", "The faster TLS could not be used for this tunnel");
    return { wire: first, certificateHash };
  };
}

export interface RelayListener extends Listener<Wire> {
  /** Takes over a client's wire, which is closed if this fails or `signal` aborts first. */
  secure(client: Wire, signal: AbortSignal): Promise<Secured>;
}

/** Listens with a new certificate. Anyone may connect: access rules are for visitors. */
export async function listenAsRelay(address: Address, net: NetSettings): Promise<RelayListener> {
  const identity = await (await import("../../../net/tls/temporary.ts")).temporaryIdentity();
  const certificateHash = await hashOf(pemBlocks(identity.cert)[0].der!);
  const acceptor = new TlsAcceptor(identity);
  const secure = async (wire: Wire, signal: AbortSignal) => {
    if (wire instanceof NativeTlsWire) await wire.handshake(signal);
    else wire = await acceptor.accept(wire, signal);
    return { wire, certificateHash };
  };
  try {
    // Deno cannot keep IPv4 clients off an IPv6 socket.
    const native = suitsNativeTls(net) && net.tcp.family !== 6 && address.host !== "::";
    const open = (binding: Binding) => listenNative(binding, identity);
    const clients = native
      ? listenerOver("TLS", await bindAll(address, net.tcp.family, open), net.reporter)
      : await tcpDriver(net.tcp, OPEN_ACCESS, net.reporter).listen(address);
    return { ...clients, protocol: "TLS", secure };
  } catch (error) {
    throw failedTo(`listen on ${formatAddress(address)}`, error);
  }
}
