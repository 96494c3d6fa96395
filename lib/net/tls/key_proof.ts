// Whether a handshake has proved that the peer holds its certificate's key. When the runtime cannot
// parse a certificate, node:tls takes any signature under it for good, and does not say so. No
// second parser would agree with it on every input, so the runtime itself is asked: it is shown the
// certificate again, in memory, with a signature that is surely wrong, and it must object.
import type { X509Certificate } from "node:crypto";
import { Duplex } from "node:stream";
import tls, { type SecureContext } from "node:tls";
import { concat } from "../../base/bytes.ts";
import { Failure, ignore } from "../../base/errors.ts";
import { nextTurn } from "../../base/time.ts";
import { handshakeMessage, handshakeRecords, hex, sized } from "./records.ts";
import { CertificateFields, malformed } from "./x509.ts";

const MAX_REMEMBERED = 4096;
/** It answers within two turns. */
const MAX_TURNS = 20;
/** A record that holds the fatal alert decrypt_error, which is the answer to a wrong signature. */
const OBJECTION = "15030300020233";

/** A server's first flight in TLS 1.2, which is not encrypted (RFC 5246, section 7.4; RFC 8422). */
function wronglySignedFlight(der: Uint8Array): Uint8Array {
  const zeros = new Uint8Array(32);
  const flight = concat([
    // ServerHello: no session, ECDHE-ECDSA-AES128-GCM-SHA256, and the extended master secret.
    handshakeMessage(2, hex("0303"), zeros, hex("00 c02b 00 0004 0017 0000")),
    handshakeMessage(11, sized(3, sized(3, der))),
    // ServerKeyExchange: an X25519 share, and for its ECDSA signature r = s = 0.
    handshakeMessage(
      12,
      hex("03 001d"),
      sized(1, zeros),
      hex("0403"),
      sized(2, hex("3006 020100 020100")),
    ),
    handshakeMessage(14),
  ]);
  return handshakeRecords(flight);
}

let context: SecureContext | undefined;

async function runtimeObjects(der: Uint8Array): Promise<boolean> {
  // With one root, since it would parse all of its usual ones for each connection.
  context ??= tls.createSecureContext({ ca: tls.rootCertificates[0], maxVersion: "TLSv1.2" });
  const written: string[] = [];
  const carrier = new Duplex({
    read: ignore,
    write(bytes: Uint8Array, _encoding, done) {
      written.push(bytes.toHex());
      if (written.length === 1) queueMicrotask(() => carrier.push(wronglySignedFlight(der)));
      done();
    },
  });
  // node would destroy it on the error, before the alert is written.
  carrier.destroy = () => carrier;
  tls.connect({ socket: carrier, secureContext: context, rejectUnauthorized: false })
    .on("error", ignore);
  for (let turn = 0; turn < MAX_TURNS && written.length < 2; turn++) await nextTurn();
  Duplex.prototype.destroy.call(carrier);
  return written[1] === OBJECTION;
}

const verdicts = new Map<string, Promise<boolean>>();

/** Throws unless the runtime checks signatures under this certificate, which `what` names. */
export async function requireParsed(
  { raw }: X509Certificate,
  what = "its certificate",
): Promise<void> {
  const key = raw.toString("base64");
  if (verdicts.size >= MAX_REMEMBERED) verdicts.clear();
  if (await verdicts.getOrInsertComputed(key, () => runtimeObjects(raw))) return;
  if (new CertificateFields(raw).version === 3) throw malformed(what);
  throw new Failure(
    `${what} is of X.509 version 1, which cannot be verified; issue it again with a subjectAltName`,
  );
}
