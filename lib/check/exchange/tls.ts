// TLS under any probe: the handshake, what to report of it, and `--cert-days`.
import { causeOf, codeOf, Failure, ignore } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";
import { formatDate } from "../../net/tls/certificate.ts";
import { connectTls, prepareClient } from "../../net/tls/handshake.ts";
import { readCertificates } from "../../net/tls/pem.ts";
import type { TlsSettings } from "../../net/tls/settings.ts";
import type { TlsDetails } from "../../net/tls/wire.ts";
import type { Attempt } from "../attempts/attempt.ts";
import type { CheckTarget } from "../model.ts";
import { GracefulWire } from "./graceful_close.ts";

const DAY_MS = 86_400_000;
/** How a port with nothing behind it ends a handshake. In any other failure a server took part. */
const HUNG_UP = /^(ENODATA|ECONNRESET|EPIPE)$/;

/** Targets that trust alike share their options, because loading the roots is slow. */
const variants = new WeakMap<TlsSettings, Map<string, TlsSettings>>();

function optionsFor(
  { trust, foreign }: CheckTarget,
  given: TlsSettings,
  alpn?: readonly string[],
): TlsSettings {
  const known = variants.get(given) ?? new Map<string, TlsSettings>();
  const key = JSON.stringify([alpn, trust, foreign]);
  const options = known.get(key) ?? {
    ...given,
    identity: given.identity ?? trust?.identity,
    serverName: given.serverName ?? trust?.serverName,
    ...foreign && { identity: undefined, serverName: undefined },
    alpn: alpn ?? given.alpn,
    ca: given.ca ??
      (trust?.caFile ? readCertificates(trust.caFile, "the URL's CA file") : undefined),
    insecure: given.insecure || (trust?.verify === "nothing" && !given.ca),
    anyName: trust?.verify === "chain",
  };
  variants.set(given, known.set(key, options));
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
): Promise<void> {
  const options = optionsFor(target, given, alpn);
  prepareClient(options);
  await (warmedUp ??= warmUp(options));
}

export async function secure(
  inner: Wire,
  target: CheckTarget,
  attempt: Attempt,
  given: TlsSettings,
  alpn?: readonly string[],
): Promise<GracefulWire> {
  const options = optionsFor(target, given, alpn);
  const { host } = target.address;
  const wire = await connectTls(inner, host, options, attempt.signal).catch((error) => {
    throw HUNG_UP.test(codeOf(error) ?? "") ? error : new Failure(causeOf(error), "ETLS");
  });
  const graceful = new GracefulWire(wire);
  try {
    report(attempt, wire.details, !options.insecure);
    attempt.serverCertificate = wire.chain[0].raw;
    if (target.trust?.needsTls13 && wire.details.version !== "TLSv1.3") {
      throw new Failure(
        `the server chose ${wire.details.version}, and the URL requires 1.3`,
        "ETLS",
      );
    }
    if (alpn?.[0] === "h2" && wire.details.alpn !== "h2") {
      throw new Failure("the server does not offer h2", "ETLS");
    }
    return graceful;
  } catch (error) {
    graceful.close();
    attempt.released = graceful.released;
    throw error;
  }
}
