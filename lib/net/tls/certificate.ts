import { X509Certificate } from "node:crypto";
import type { PeerCertificate } from "../../base/endpoint.ts";
import { hostsAmong } from "./names.ts";
import { CertificateFields } from "./x509.ts";

export interface CertificateDetails extends Pick<PeerCertificate, "subject" | "issuer" | "names"> {
  readonly validFrom: Date;
  readonly expires: Date;
  /** Of the whole certificate, as openssl prints it: `AB:CD:...`. */
  readonly sha256: string;
}

/** A certificate that is not being verified may be malformed. */
function namesOf({ raw }: X509Certificate): string[] {
  try {
    return hostsAmong(new CertificateFields(raw).altNames());
  } catch {
    return [];
  }
}

/** A string is PEM, of which the first certificate counts. */
export function describeCertificate(source: string | X509Certificate): CertificateDetails {
  const certificate = typeof source === "string" ? new X509Certificate(source) : source;
  return {
    subject: oneLine(certificate.subject),
    issuer: oneLine(certificate.issuer),
    names: namesOf(certificate),
    validFrom: new Date(certificate.validFrom),
    expires: new Date(certificate.validTo),
    sha256: certificate.fingerprint256,
  };
}

export function asPeer(certificate: X509Certificate): PeerCertificate {
  const { subject, issuer, names } = describeCertificate(certificate);
  const [commonName] = [certificate.toLegacyObject().subject?.CN].flat();
  const fields = new CertificateFields(certificate.raw);
  const [subjectFields, issuerFields] = [fields.nameOf("subject"), fields.nameOf("issuer")];
  return { subject, issuer, commonName, names, subjectFields, issuerFields };
}

export function formatDate(date: Date): string {
  return date.toISOString().replace(/T(.{5}).*/, " $1 UTC");
}

/** A certificate's subject may be empty. */
export function oneLine(name: string | undefined): string {
  return (name ?? "").trim().replaceAll("\n", ", ");
}
