import { causeOf, codeOf, Failure } from "../../base/errors.ts";

const UNPROVEN = "it did not prove that it holds the key of its certificate";

/** What the runtime's TLS library calls a failure, and what that means. The first match counts. */
const MEANINGS: [RegExp, string][] = [
  [/alert: CertificateRequired/, "the peer requires a client certificate; add --cert and --key"],
  [/alert: UnknownCA/, "the peer refused our certificate: it does not trust the issuer"],
  [/alert: CertificateExpired/, "the peer refused our certificate as expired"],
  [/alert: (\w*Certificate\w*|AccessDenied|DecryptError)/, "the peer refused our certificate"],
  [/alert: UnrecognisedName/, "the server does not know that name; see --sni"],
  [/NoApplicationProtocol|no.* known protocol/, "the two ends have no --alpn protocol in common"],
  [
    /ProtocolVersion|TlsVersion|Tls1\dNot|SupportedVersions|SignatureAlgorithmsExtensionRequired/,
    "the peer speaks neither TLS 1.2 nor TLS 1.3",
  ],
  [
    /alert: HandshakeFailure/,
    "the peer refused the TLS handshake: it wants a client certificate, or has no cipher in common",
  ],
  [/InCommon/, "the two ends have no TLS cipher in common"],
  [/sent no certificates/, "it showed no client certificate"],
  [/certificate.*BadSignature/, UNPROVEN],
  [/certificate.*(UnknownIssuer|CaUsedAsEndEntity)/, "its certificate has an unknown issuer"],
  [/certificate.*expired/i, "its certificate has expired"],
  [/cannot decrypt|alert: BadRecordMac/, "TLS data was damaged on its way"],
];

/** The runtime's verdicts on a client's certificate, which it keeps to itself. */
const CLIENT_FLAWS: Record<string, string> = {
  CERT_HAS_EXPIRED: "has expired",
  CERT_NOT_YET_VALID: "is not valid yet",
  DEPTH_ZERO_SELF_SIGNED_CERT: "is self-signed, and --client-ca does not hold it",
};

export function refusedClient(verdict: string): Failure {
  const flaw = CLIENT_FLAWS[verdict] ??
    "has an issuer that --client-ca does not hold, is not for clients, or is of X.509 version 1 (issue that again with a subjectAltName)";
  return new Failure(`its certificate ${flaw}`);
}

export function tlsFailure(error: unknown): unknown {
  const code = codeOf(error) ?? "";
  // A verdict on the chain never ends a handshake. Its code is reused when the signature does.
  if (/^(UNABLE_TO_|CERT_)|SELF_SIGNED/.test(code)) return new Failure(UNPROVEN);
  if (!code.startsWith("ERR_SSL")) return error;
  const text = causeOf(error);
  const [, meaning] = MEANINGS.find(([pattern]) => pattern.test(text)) ?? [];
  return new Failure(meaning ?? `TLS failed: ${text}`, code);
}
