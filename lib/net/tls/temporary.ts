// Makes keys, and what is signed with them. The library's dependency injection needs this polyfill
// to be loaded before it, and a bundle keeps that order only if this file is imported lazily.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { toPem } from "./pem.ts";
import type { Identity } from "./settings.ts";

const DAY_MS = 86_400_000;
const VALID_DAYS = 365;
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** `pem` is the private key. */
export async function newKey(): Promise<{ keys: CryptoKeyPair; pem: string }> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const der = await crypto.subtle.exportKey("pkcs8", keys.privateKey);
  return { keys, pem: toPem("PRIVATE KEY", new Uint8Array(der)) };
}

/** What a CA is asked to sign. It has no common name, which holds only 64 characters. */
export async function signingRequest(host: string, keys: CryptoKeyPair): Promise<string> {
  const request = await x509.Pkcs10CertificateRequestGenerator.create({
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [new x509.SubjectAlternativeNameExtension([{ type: "dns", value: host }])],
  });
  return toPem("CERTIFICATE REQUEST", new Uint8Array(request.rawData));
}

/** A self-signed certificate for loopback, with a key that exists only in this process. */
export async function temporaryIdentity(): Promise<Identity> {
  const { keys, pem } = await newKey();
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
  return {
    cert: toPem("CERTIFICATE", new Uint8Array(certificate.rawData)),
    key: pem,
  };
}
