// TLS under any probe: the handshake, what to report of it, and `--cert-days`.
import { causeOf, codeOf, Failure, ignore } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";
import { formatDate } from "../../../net/tls/certificate.ts";
import { connectTls, prepareClient } from "../../../net/tls/handshake.ts";
import { readCertificates } from "../../../net/tls/pem.ts";
import type { TlsSettings } from "../../../net/tls/settings.ts";
import type { TlsDetails } from "../../../net/tls/wire.ts";
import type { Attempt, Secure } from "../attempts/attempt.ts";
import type { CheckTarget } from "../model.ts";
import { GracefulWire } from "./graceful_close.ts";

const DAY_MS = 86_400_000;
/** How a port with nothing behind it ends a handshake. In any other failure a server took part. */
const HUNG_UP = /^(ENODATA|ECONNRESET|EPIPE)$/;

/** Targets that trust alike share their options, because loading the roots is slow. */
const variants = new Map<string, TlsSettings>();

function optionsFor(
  { trust }: CheckTarget,
  given: TlsSettings,
  alpn?: readonly string[],
): TlsSettings {
  const key = JSON.stringify([alpn, trust]);
  const options = variants.get(key) ?? {
    ...given,
    alpn: alpn ?? given.alpn,
    ca: given.ca ?? (trust?.caFile ? readCertificates(trust.caFile, "sslrootcert") : undefined),
    insecure: given.insecure || (trust?.verify === "nothing" && !given.ca),
    anyName: trust?.verify === "chain",
  };
  variants.set(key, options);
  return options;
}

function report(attempt: Attempt, { version, cipher, alpn, peer }: TlsDetails, verified: boolean) {
  const { target: { kind }, settings: { certDays } } = attempt;
  const { subject, issuer, names, expires } = peer!;
  const days = Math.floor((expires.getTime() - Date.now()) / DAY_MS);
  attempt.facts.tls = {
    ...{ version, cipher, alpn, subject, issuer, names, verified },
    ...{ expires: expires.toISOString(), days_left: days },
  };
  const left = days < 0
    ? `expired on ${formatDate(expires)}`
    : `${days} ${days === 1 ? "day" : "days"} left`;
  if (certDays !== undefined && days < certDays) {
    const state = days < 0 ? left : `has ${left}, fewer than ${certDays}`;
    throw new Failure(`its certificate ${state}`, "ETLS");
  }
  if (kind === "h2" && alpn !== "h2") throw new Failure("the server does not offer h2", "ETLS");
  attempt.notes.push(version);
  if (kind === "stream") {
    attempt.notes.push(
      cipher,
      `ALPN ${alpn ?? "none"}`,
      attempt.excerpt(subject || names[0] || ""),
    );
  }
  attempt.notes.push(verified ? left : `${left}, not verified`);
}

let warmedUp: Promise<unknown> | undefined;

/** The runtime's first hello takes ten times as long as any other, so it goes to nobody. */
function warmUp(options: TlsSettings): Promise<unknown> {
  const nowhere: Wire = {
    ...{ local: { host: "" }, remote: { host: "" }, close: ignore, reset: ignore },
    read: () => Promise.resolve(null),
    write: (bytes) => Promise.resolve(bytes.length),
    closeWrite: () => Promise.resolve(),
  };
  return connectTls(nowhere, "localhost", options, new AbortController().signal).catch(ignore);
}

/** Does the slow part now, where it is no part of an attempt's time. */
export async function prepareTls(
  target: CheckTarget,
  given: TlsSettings,
  alpn?: readonly string[],
): Promise<Secure> {
  const options = optionsFor(target, given, alpn);
  prepareClient(options);
  await (warmedUp ??= warmUp(options));
  return async (inner, attempt) => {
    const { host } = target.address;
    const wire = await connectTls(inner, host, options, attempt.signal).catch((error) => {
      throw HUNG_UP.test(codeOf(error) ?? "") ? error : new Failure(causeOf(error), "ETLS");
    });
    const graceful = new GracefulWire(wire);
    attempt.released = graceful.released;
    try {
      report(attempt, wire.details, !options.insecure);
      return graceful;
    } catch (error) {
      graceful.close();
      throw error;
    }
  };
}
