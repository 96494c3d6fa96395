// TLS for tunnels. No authority vouches for the relay's certificate: the proofs cover its hash.
import { equals } from "../../base/bytes.ts";
import type { Listener, SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, Failure, ignore } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { OPEN_ACCESS } from "../../net/address/access.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { closingOnFailure } from "../../net/handshake.ts";
import { listenerOver } from "../../net/listen/acceptor.ts";
import { bindAll, type Binding } from "../../net/listen/bind.ts";
import { Network } from "../../net/network.ts";
import { type NetSettings, unarmed } from "../../net/settings.ts";
import { tcpDriver } from "../../net/tcp/tcp.ts";
import { connectTls, TlsAcceptor } from "../../net/tls/handshake.ts";
import { requireParsed } from "../../net/tls/key_proof.ts";
import { pemBlocks } from "../../net/tls/pem.ts";
import type { TlsWire } from "../../net/tls/wire.ts";
import { ProtocolError } from "../protocol.ts";
import { connectNative, listenNative, NativeTlsWire, suitsNativeTls } from "./native_tls.ts";
import { webSocketWires } from "./web_socket.ts";

export interface Secured {
  readonly wire: Wire;
  /** SHA-256 of the relay's certificate, as this end saw it. */
  readonly certificateHash: Uint8Array;
}

/** `again` is for a relay that is known to be there, with the certificate that it last showed. */
export type RelayDial = (signal: AbortSignal, again?: boolean) => Promise<Secured>;

const isWebSocket = ({ transport }: Address) => transport !== "tcp";

const ANY_CERTIFICATE = { insecure: true };
/** What a second connection may take beyond twice the time of the first. */
const REDIAL_SLACK_MS = 500;

async function hashOf(certificate: Uint8Array): Promise<Uint8Array> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", Uint8Array.from(certificate)));
}

/** DER. Its hash ties the proofs to this connection only if the other end holds its key. */
async function provenCertificate({ chain: [certificate] }: TlsWire): Promise<Uint8Array> {
  if (!certificate) throw new ProtocolError("it showed no certificate");
  await requireParsed(certificate).catch((error) => {
    throw new ProtocolError(`it is not a netrex relay: ${causeOf(error)}`);
  });
  return certificate.raw;
}

/**
 * Only node:tls accepts an unknown certificate. Once that is known, a second connection can use
 * the faster TLS; if anything about it fails, as with a clock that is wrong, the first one serves.
 */
export function relayDial(relay: Address, settings: NetSettings): RelayDial {
  // The relay holds a port for longer after a reset, which it takes for a fault of the path.
  const net = unarmed(settings);
  const { reporter } = net;
  const wires = isWebSocket(relay) ? webSocketWires(relay, net) : new Network(net).wires;
  const triesNative = !isWebSocket(relay) && suitsNativeTls(net);
  let native: { address: SocketAddress; certificate: Uint8Array } | undefined;

  async function dialNative(signal: AbortSignal): Promise<Secured> {
    const { address, certificate } = native!;
    const wire = await connectNative(address, relay.host, certificate, signal);
    const shown = wire.peerCertificate;
    if (shown && equals(shown, certificate)) {
      return { wire, certificateHash: await hashOf(certificate) };
    }
    wire.close();
    throw new Failure("it showed another certificate");
  }

  return async (signal, again) => {
    if (again && native) return await dialNative(signal);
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
    const certificate = await closingOnFailure(first, signal, () => provenCertificate(first));
    const certificateHash = await hashOf(certificate);
    if (!triesNative || again) return { wire: first, certificateHash };

    native = { address: first.remote, certificate };
    const second = await withDeadline(
      2 * (performance.now() - started) + REDIAL_SLACK_MS,
      signal,
      dialNative,
      (late) => late.wire.close(),
    ).catch(ignore);
    if (second) {
      first.close();
      return second;
    }
    native = undefined;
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
  const identity = await (await import("../../net/tls/temporary.ts")).temporaryIdentity();
  const certificateHash = await hashOf(pemBlocks(identity.cert)[0].der!);
  const acceptor = new TlsAcceptor(identity);
  const secure = async (wire: Wire, signal: AbortSignal) => {
    if (wire instanceof NativeTlsWire) await wire.handshake(signal);
    else wire = await acceptor.accept(wire, signal);
    return { wire, certificateHash };
  };
  try {
    if (isWebSocket(address)) {
      const wires = webSocketWires(address, { ...net, access: OPEN_ACCESS });
      return { ...await wires.listen(address), secure };
    }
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
