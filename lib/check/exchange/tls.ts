// TLS under any probe: the handshake, what to report of it, and `--cert-days`.
import { causeOf, codeOf, Failure, ignore } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";
import { describeCertificate, formatDate } from "../../net/tls/certificate.ts";
import { connectTls, prepareClient, type Shown } from "../../net/tls/handshake.ts";
import { readCertificates } from "../../net/tls/pem.ts";
import type { TlsSettings } from "../../net/tls/settings.ts";
import { asIssuer } from "../../net/tls/trust.ts";
import type { TlsWire } from "../../net/tls/wire.ts";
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

const daysUntil = (date: Date) => Math.floor((date.getTime() - Date.now()) / DAY_MS);

function timeLeft(expires: Date): string {
  const days = daysUntil(expires);
  if (days < 0) return `expired on ${formatDate(expires)}`;
  return `${days} ${days === 1 ? "day" : "days"} left`;
}

/** Names the first to expire. A root is left out, since the server cannot renew it. */
function requireDays([leaf, ...above]: Shown["chain"], least: number): void {
  const issuers = above.filter(({ subject, issuer }) => subject !== issuer);
  const expiry = (certificate: typeof leaf) => describeCertificate(certificate).expires;
  const first = issuers.reduce((one, other) => expiry(other) < expiry(one) ? other : one, leaf);
  const [days, left] = [daysUntil(expiry(first)), timeLeft(expiry(first))];
  if (days >= least) return;
  const state = days < 0 ? left : `has ${left}, fewer than ${least}`;
  throw new Failure(`${first === leaf ? "its certificate" : asIssuer(first)} ${state}`, "ETLS");
}

function report(attempt: Attempt, { details, chain }: Shown, verified: boolean) {
  const { target: { kind }, settings: { certDays } } = attempt;
  const { version, cipher, alpn, peer } = details;
  const { subject, issuer, names, expires } = peer!;
  attempt.facts.tls = {
    ...{ version, cipher, alpn, subject, issuer, names, verified },
    ...{ expires: expires.toISOString(), days_left: daysUntil(expires) },
  };
  if (certDays !== undefined) requireDays(chain, certDays);
  const left = timeLeft(expires);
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

function handshake(inner: Wire, host: string, options: TlsSettings, attempt: Attempt) {
  const { trace, signal } = attempt;
  if (!trace) return connectTls(inner, host, options, signal);
  const keep = (shown: Shown) =>
    trace.steps.findLast(({ stage }) => stage === "tls")!.shown = shown;
  const open = () => connectTls(inner, host, options, signal, keep);
  return trace.step("tls", options.serverName ?? host, open, (wire: TlsWire) => {
    // Once it is verified, the chain is the path that was taken, with its root.
    const { version, cipher, alpn } = keep(wire).details;
    const verified = options.insecure ? "not verified" : "verified";
    return [version, cipher, `ALPN ${alpn ?? "none"}`, verified].join(", ");
  });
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
  const wire = await handshake(inner, host, options, attempt).catch((error) => {
    throw HUNG_UP.test(codeOf(error) ?? "") ? error : new Failure(causeOf(error), "ETLS");
  });
  const graceful = new GracefulWire(attempt.trace?.tap(wire) ?? wire);
  try {
    report(attempt, wire, !options.insecure);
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
