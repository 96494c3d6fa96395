// TLS over any wire. Deno's own TLS will not do: it cannot require a client certificate, show the
// peer's, skip verification for one connection, or run on a socket that it did not make.
import { X509Certificate } from "node:crypto";
import tls, { type SecureContext, type TLSSocket } from "node:tls";
import { Failure } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import type { Wire } from "../../base/wire.ts";
import { closingOnFailure } from "../handshake.ts";
import { type CertificateDetails, describeCertificate, formatDate } from "./certificate.ts";
import { refusedClient } from "./errors.ts";
import { requireParsed } from "./key_proof.ts";
import { isFor } from "./names.ts";
import { toPem } from "./pem.ts";
import type { Identity, TlsSettings } from "./settings.ts";
import { asIssuer, CertificateFailure, type Chain, Trust, type Use } from "./trust.ts";
import { type TlsDetails, TlsWire } from "./wire.ts";
import { CertificateFields, malformed } from "./x509.ts";

const MAX_NAMES_SHOWN = 5;
const MAX_CHAIN = 10;

/** What a server has shown of itself. */
export type Shown = Readonly<Pick<TlsWire, "details" | "chain">>;

interface ClientSetup {
  readonly context: SecureContext;
  readonly trust?: Trust;
}

const clientSetups = new WeakMap<TlsSettings, ClientSetup>();

/** Reads the roots, once for each `options`. A caller that times its handshakes does this first. */
export function prepareClient(options: TlsSettings): ClientSetup {
  const known = clientSetups.get(options);
  if (known) return known;
  const { ca, insecure, identity } = options;
  const trust = insecure
    ? undefined
    : ca
    ? new Trust(ca, "; --ca does not hold it")
    : Trust.default;
  const context = tls.createSecureContext({ ...identity, ca: ca && [...ca] });
  clientSetups.set(options, { context, trust });
  return { context, trust };
}

/** Not public API. */
interface WithHandle {
  _handle: { getPeerCertificateChain(): { certificates: Uint8Array[] } | null };
}

/**
 * What the peer sent, byte for byte. The public ways to it will not do: they also read PEM, so a
 * peer could send a certificate as text, under which no signature is checked, and be judged by it.
 */
function chainOf(socket: TLSSocket): Chain {
  const sent = (socket as unknown as WithHandle)._handle.getPeerCertificateChain();
  return (sent?.certificates ?? []).slice(0, MAX_CHAIN).map((der) => {
    try {
      const certificate = new X509Certificate(toPem("CERTIFICATE", der));
      if (certificate.raw.equals(der)) return certificate;
    } catch { /* Refused below. */ }
    throw malformed();
  });
}

function detailsOf(socket: TLSSocket, chain: Chain): TlsDetails {
  return {
    version: socket.getProtocol()!,
    cipher: socket.getCipher().standardName,
    alpn: socket.alpnProtocol || undefined,
    peer: chain[0] && describeCertificate(chain[0]),
  };
}

function wrongName(name: string, { names, subject }: CertificateDetails): Failure {
  const shown = names.slice(0, MAX_NAMES_SHOWN).join(", ") || subject;
  const more = names.length > MAX_NAMES_SHOWN ? " and others" : "";
  const message = `its certificate has the wrong name: it is for ${shown}${more}, not ${name}`;
  return new CertificateFailure(message, "name");
}

/** The path by which `trust` vouches for a peer that has proved its key. Throws if there is none. */
async function verified(chain: Chain, trust: Trust, use: Use): Promise<Chain> {
  const [leaf] = chain;
  if (!leaf) throw new Failure("it showed no certificate");
  await requireParsed(leaf);
  const path = trust.pathFrom(chain, use);
  for (const issuer of path.slice(1, -1)) await requireParsed(issuer, asIssuer(issuer));
  const altNames = new CertificateFields(leaf.raw).altNames();
  if (use.host !== undefined && !isFor(use.host, altNames, leaf.toLegacyObject())) {
    throw wrongName(use.host, describeCertificate(leaf));
  }
  return path;
}

/**
 * Takes over `inner`, which is closed if this fails or `signal` aborts first. `onShown` sees what
 * the server has shown, before that is verified.
 */
export function connectTls(
  inner: Wire,
  host: string,
  options: TlsSettings,
  signal: AbortSignal,
  onShown?: (shown: Shown) => void,
): Promise<TlsWire> {
  const wire = new TlsWire(inner);
  return closingOnFailure(wire, signal, async () => {
    const { context, trust } = prepareClient(options);
    const name = (options.serverName ?? host).replace(/%.*|\.$/, "");
    const socket = tls.connect({
      socket: wire.carrier,
      secureContext: context,
      host: name,
      servername: parseIp(name) ? undefined : name,
      ALPNProtocols: options.alpn && [...options.alpn],
      // The verdict is acted on below, where the certificate is still there to explain it.
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    const secured = Promise.withResolvers<TLSSocket>();
    // Between these two events the runtime parses the chain, and passes on its parser's own error.
    let isParsing = false;
    socket.prependOnceListener("secure", () => isParsing = true);
    socket.on("error", (error) => secured.reject(isParsing ? malformed() : error));
    socket.once("secureConnect", () => {
      // On TLS 1.3 our last flight has yet to go, and a server that fails the checks never gets it.
      wire.holdOutput();
      secured.resolve(socket);
    });
    await wire.handshake(secured.promise);
    const chain = wire.chain = chainOf(socket);
    wire.details = detailsOf(socket, chain);
    onShown?.({ details: wire.details, chain });
    if (trust) {
      const use: Use = { purpose: "server", host: options.anyName ? undefined : name };
      wire.vouchedBy(await verified(chain, trust, use));
      if (!socket.authorized) throw trust.refusal(chain[0], `${socket.authorizationError}`);
    }
    await wire.releaseOutput();
    return wire;
  });
}

/** The listening side of TLS: one identity, for any number of clients. */
export class TlsAcceptor {
  readonly certificate: CertificateDetails;
  readonly #settings: tls.TlsOptions;
  readonly #trust?: Trust;

  constructor(identity: Identity, { clientCa, alpn }: TlsSettings = {}) {
    this.certificate = describeCertificate(identity.cert);
    this.#trust = clientCa && new Trust(clientCa, "");
    this.#settings = {
      ...identity,
      ...(clientCa && { ca: [...clientCa], requestCert: true, rejectUnauthorized: true }),
      ALPNProtocols: alpn && [...alpn],
    };
  }

  /** Takes over `inner`, which is closed if this fails or `signal` aborts first. */
  accept(inner: Wire, signal: AbortSignal): Promise<TlsWire> {
    const wire = new TlsWire(inner);
    // No alert tells a client that its certificate is refused, and a close would look like success.
    let mustReset = false;
    const close = () => mustReset ? wire.reset() : wire.close();
    return closingOnFailure({ close }, signal, async () => {
      const secured = Promise.withResolvers<TLSSocket>();
      // A server of its own, since a shared one would not say whose handshake an event is about.
      tls.createServer(this.#settings, (socket) => {
        // Session tickets wait until there is data to send. A client that only uploads would close
        // with them unread, and the reset from that discards the last of its upload.
        if (socket.getProtocol() === "TLSv1.3") wire.holdOutput();
        secured.resolve(socket);
      }).on("tlsClientError", (error, { authorizationError: verdict }) => {
        mustReset ||= Boolean(verdict);
        secured.reject(verdict ? refusedClient(`${verdict}`) : error);
      }).emit("connection", wire.carrier);
      const socket = await wire.handshake(secured.promise);
      mustReset = true;
      if (this.#trust) {
        wire.vouchedBy(await verified(chainOf(socket), this.#trust, { purpose: "client" }));
      }
      wire.details = detailsOf(socket, wire.chain);
      return wire;
    });
  }
}

/** On one line, for people. */
export function describeTls({ version, cipher, alpn, peer }: TlsDetails): string {
  const certificate = peer &&
    `certificate ${peer.subject}, issued by ${peer.issuer}, expires ${formatDate(peer.expires)}` +
      `, SHA-256 ${peer.sha256}`;
  return [version, cipher, `ALPN ${alpn ?? "none"}`, certificate ?? "no certificate"].join(", ");
}
