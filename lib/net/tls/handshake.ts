// TLS over any wire. Deno's own TLS will not do: it cannot require a client certificate, show the
// peer's, skip verification for one connection, or run on a socket that it did not make.
import tls, { type SecureContext, type TLSSocket } from "node:tls";
import { Failure } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import type { Wire } from "../../base/wire.ts";
import { closingOnFailure } from "../handshake.ts";
import { type CertificateDetails, describeCertificate, formatDate } from "./certificate.ts";
import { refusedClient } from "./errors.ts";
import type { Identity, TlsSettings } from "./settings.ts";
import { Trust } from "./trust.ts";
import { type TlsDetails, TlsWire } from "./wire.ts";

const MAX_NAMES_SHOWN = 5;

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

function detailsOf(socket: TLSSocket, peer: Uint8Array | undefined): TlsDetails {
  return {
    version: socket.getProtocol()!,
    cipher: socket.getCipher().standardName,
    alpn: socket.alpnProtocol || undefined,
    peer: peer && describeCertificate(peer),
  };
}

function wrongName(name: string, { names, subject }: CertificateDetails): Failure {
  const shown = names.slice(0, MAX_NAMES_SHOWN).join(", ") || subject;
  const more = names.length > MAX_NAMES_SHOWN ? " and others" : "";
  return new Failure(`its certificate has the wrong name: it is for ${shown}${more}, not ${name}`);
}

/** Takes over `inner`, which is closed if this fails or `signal` aborts first. */
export function connectTls(
  inner: Wire,
  host: string,
  options: TlsSettings,
  signal: AbortSignal,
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
    socket.on("error", secured.reject).once("secureConnect", () => {
      // On TLS 1.3 our last flight has yet to go, and a server that fails the checks never gets it.
      wire.holdOutput();
      secured.resolve(socket);
    });
    await wire.handshake(secured.promise);
    const peer = socket.getPeerCertificate(true);
    wire.details = detailsOf(socket, peer.raw);
    wire.serverCertificate = peer.raw;
    if (trust) {
      trust.check(peer);
      if (!options.anyName && tls.checkServerIdentity(name, peer)) {
        throw wrongName(name, wire.details.peer!);
      }
      if (!socket.authorized) throw trust.refusal(peer, `${socket.authorizationError}`);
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
      const peer = this.#trust && socket.getPeerCertificate(true);
      if (peer) this.#trust!.check(peer);
      wire.details = detailsOf(socket, peer?.raw);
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
