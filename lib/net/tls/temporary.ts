// The library's dependency injection needs this polyfill to be loaded before it.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { toPem } from "./pem.ts";
import type { Identity } from "./settings.ts";

const DAY_MS = 86_400_000;
const VALID_DAYS = 365;
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** A self-signed certificate for loopback, with a key that exists only in this process. */
export async function temporaryIdentity(): Promise<Identity> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: "CN=netrex temporary certificate",
    // The other end's clock may be behind.
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + VALID_DAYS * DAY_MS),
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [
      new x509.SubjectAlternativeNameExtension([
        { type: "dns", value: "localhost" },
        { type: "ip", value: "127.0.0.1" },
        { type: "ip", value: "::1" },
      ]),
    ],
  });
  const key = await crypto.subtle.exportKey("pkcs8", keys.privateKey);
  return {
    cert: toPem("CERTIFICATE", new Uint8Array(certificate.rawData)),
    key: toPem("PRIVATE KEY", new Uint8Array(key)),
  };
}
