// TLS for tunnels. No authority vouches for the relay's certificate: the proofs cover its hash.
import type { Listener } from "../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, Failure } from "../../base/errors.ts";
import { promptly } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { OPEN_ACCESS } from "../../net/address/access.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { closingOnFailure } from "../../net/handshake.ts";
import { Network } from "../../net/network.ts";
import { type NetSettings, unarmed } from "../../net/settings.ts";
import { tcpDriver } from "../../net/tcp/tcp.ts";
import { connectTls, TlsAcceptor } from "../../net/tls/handshake.ts";
import { requireParsed } from "../../net/tls/key_proof.ts";
import { pemBlocks } from "../../net/tls/pem.ts";
import type { TlsWire } from "../../net/tls/wire.ts";
import { ProtocolError } from "../protocol.ts";
import { webSocketWires } from "./web_socket.ts";

export interface Secured {
  readonly wire: Wire;
  /** SHA-256 of the relay's certificate, as this end saw it. */
  readonly certificateHash: Uint8Array;
}

export type RelayDial = (signal: AbortSignal) => Promise<Secured>;

const isWebSocket = ({ transport }: Address) => transport !== "tcp";

const ANY_CERTIFICATE = { insecure: true };

async function hashOf(certificate: Uint8Array): Promise<Uint8Array> {
  const hashing = crypto.subtle.digest("SHA-256", Uint8Array.from(certificate));
  return new Uint8Array(await promptly(hashing));
}

/** DER. Its hash ties the proofs to this connection only if the other end holds its key. */
async function provenCertificate({ chain: [certificate] }: TlsWire): Promise<Uint8Array> {
  if (!certificate) throw new ProtocolError("it showed no certificate");
  await requireParsed(certificate).catch((error) => {
    throw new ProtocolError(`it is not a netrex relay: ${causeOf(error)}`);
  });
  return certificate.raw;
}

export function relayDial(relay: Address, settings: NetSettings): RelayDial {
  // The relay holds a port for longer after a reset, which it takes for a fault of the path.
  const net = unarmed(settings);
  const wires = isWebSocket(relay) ? webSocketWires(relay, net) : new Network(net).wires;
  return async (signal) => {
    const connection = await wires.dial(relay, signal);
    const wire = await connectTls(connection, relay.host, ANY_CERTIFICATE, signal).catch(
      (error) => {
        if (codeOf(error) !== "EPROTO") throw error;
        throw new ProtocolError(`it is not a netrex relay: ${causeOf(error)}`);
      },
    );
    const certificate = await closingOnFailure(wire, signal, () => provenCertificate(wire));
    return { wire, certificateHash: await hashOf(certificate) };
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
  const secure = async (client: Wire, signal: AbortSignal) => ({
    wire: await acceptor.accept(client, signal).catch((error) => {
      throw signal.aborted ? error : new Failure(`the TLS handshake failed: ${causeOf(error)}`);
    }),
    certificateHash,
  });
  try {
    if (isWebSocket(address)) {
      const wires = webSocketWires(address, { ...net, access: OPEN_ACCESS });
      return { ...await wires.listen(address), secure };
    }
    const clients = await tcpDriver(net.tcp, OPEN_ACCESS, net.reporter).listen(address);
    return { ...clients, protocol: "TLS", secure };
  } catch (error) {
    throw failedTo(`listen on ${formatAddress(address)}`, error);
  }
}
