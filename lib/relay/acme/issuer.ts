// Keeps a certificate for each name that a tunnel has. Only a grant starts an order, never a visitor.
import { causeOf, Failure } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { formatDuration } from "../../base/text.ts";
import { after, onAbort } from "../../base/time.ts";
import { formatDate } from "../../net/tls/certificate.ts";
import { TlsAcceptor } from "../../net/tls/handshake.ts";
import type { Notice } from "../../tunnel/protocol.ts";
import type { AcmeSettings } from "../settings.ts";
import type { Account } from "../users/account.ts";
import { CertificateStore } from "./store.ts";

const [MINUTE_MS, HOUR_MS, WEEK_MS] = [60_000, 3_600_000, 7 * 86_400_000];
/** Each is four times the last, which makes four attempts in the first hour. */
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [MINUTE_MS, 6 * HOUR_MS];
const RENEW_AFTER_SHARE = 2 / 3;
const MAX_ORDERS_AT_ONCE = 4;
/** A CA limits the certificates of a whole domain, so one user must not take them all. */
const NEW_NAMES_A_WEEK = 20;
/** A name that no tunnel has keeps its certificate, for the page that says so, and its failure. */
const MAX_UNUSED = 1_000;
const CHALLENGE_PATH = "/.well-known/acme-challenge/";

/** The tunnel that has a name. */
export interface Applicant {
  readonly account: Account;
  tell(notice: Notice): void;
}

interface Certificate {
  readonly host: string;
  acceptor?: TlsAcceptor;
  applicant?: Applicant;
  /** Set during an order: how to wake each visitor who waits for it. */
  ordering?: Set<() => void>;
  /** Of the last order. It outlives the tunnel, so that coming back brings no attempt forward. */
  failure?: { readonly why: string; readonly pause: number; readonly retryAt: number };
  cancelReview?: () => void;
}

function renewalTime({ certificate: { validFrom, expires } }: TlsAcceptor): number {
  return +validFrom + (+expires - +validFrom) * RENEW_AFTER_SHARE;
}

export class Issuer {
  readonly #store: CertificateStore;
  readonly #certificates = new Map<string, Certificate>();
  readonly #challenges = new Map<string, string>();
  /** When each user was given each new name's certificate, or began to order it. */
  readonly #newNames = new Map<string, Map<string, number>>();
  readonly #orders = new Set<Promise<unknown>>();

  constructor(
    readonly settings: AcmeSettings,
    readonly reporter: Reporter,
    readonly stopping: AbortSignal,
  ) {
    this.#store = new CertificateStore(settings.directory);
    onAbort(stopping, () => this.#certificates.forEach((each) => each.cancelReview?.()));
  }

  /** To be called as the user that the relay goes on to run as. */
  prepareStore(): void {
    this.#store.prepare();
  }

  /** Gets and renews a certificate for `host`, until the result is called. */
  maintain(host: string, applicant: Applicant): () => void {
    const certificate = this.#certificates.get(host) ?? this.#load(host);
    this.#certificates.set(host, certificate);
    certificate.applicant = applicant;
    if (certificate.failure) applicant.tell(this.#failureNotice(certificate));
    this.#review(certificate);
    return () => {
      if (certificate.applicant !== applicant) return;
      certificate.applicant = undefined;
      this.#review(certificate);
    };
  }

  /** A visitor who comes during the first order waits for it. One whose `signal` aborts is forgotten. */
  async acceptorFor(host: string, signal: AbortSignal): Promise<TlsAcceptor | undefined> {
    const certificate = this.#certificates.get(host);
    const isValid = +(certificate?.acceptor?.certificate.expires ?? 0) > Date.now();
    const waiting = certificate?.ordering;
    if (waiting && !isValid) {
      const { promise, resolve } = Promise.withResolvers<void>();
      waiting.add(resolve);
      await promise.finally(onAbort(signal, () => resolve()));
      waiting.delete(resolve);
      signal.throwIfAborted();
    }
    return certificate?.acceptor;
  }

  /** What the CA expects at this path, if it is that of an open challenge. */
  answerAt(path: string): string | undefined {
    if (!path.startsWith(CHALLENGE_PATH)) return undefined;
    return this.#challenges.get(path.slice(CHALLENGE_PATH.length));
  }

  #load(host: string): Certificate {
    const identity = this.#store.load(host);
    return { host, acceptor: identity && new TlsAcceptor(identity) };
  }

  #review(certificate: Certificate): void {
    const { acceptor, applicant, failure } = certificate;
    certificate.cancelReview?.();
    if (certificate.ordering || this.stopping.aborted) return;
    if (!applicant) return this.#forgetOldest();
    const wait = Math.max(acceptor ? renewalTime(acceptor) : 0, failure?.retryAt ?? 0) - Date.now();
    if (wait > 0) {
      // A timer stands still while the host is suspended, and the calendar does not.
      certificate.cancelReview = after(Math.min(wait, HOUR_MS), () => this.#review(certificate));
      return;
    }
    const waiting = certificate.ordering = new Set<() => void>();
    this.#renew(certificate, applicant).then(() => {
      for (const wake of waiting) wake();
      certificate.ordering = undefined;
      this.#review(certificate);
    });
  }

  #forgetOldest(): void {
    const unused = [...this.#certificates.values()].filter((each) =>
      !each.applicant && !each.ordering
    );
    if (unused.length > MAX_UNUSED) this.#certificates.delete(unused[0].host);
  }

  async #renew(certificate: Certificate, { account }: Applicant): Promise<void> {
    const { host } = certificate;
    try {
      if (!certificate.acceptor) this.#countNewName(account, host);
      const identity = await this.#order(certificate);
      if (!identity) return;
      const acceptor = new TlsAcceptor(identity);
      try {
        this.#store.save(host, identity);
      } catch (error) {
        this.reporter.warn(`cannot keep the certificate for ${host}: ${causeOf(error)}`);
      }
      certificate.acceptor = acceptor;
      // With a clock that is far ahead, each new certificate would be due at once.
      if (renewalTime(acceptor) <= Date.now()) {
        throw new Failure("the new one is already old by the relay's clock");
      }
      certificate.failure = undefined;
      const { expires } = acceptor.certificate;
      const text = `Got a certificate for ${host}, valid until ${formatDate(expires)}`;
      this.reporter.event("certificate-issued", text, { host, expires });
      certificate.applicant?.tell({ isWarning: false, text });
    } catch (error) {
      if (this.stopping.aborted) return;
      const last = certificate.failure?.pause;
      const pause = Math.min(last ? 4 * last : FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
      certificate.failure = { why: causeOf(error), pause, retryAt: Date.now() + pause };
      const notice = this.#failureNotice(certificate);
      this.reporter.warn(notice.text, { host });
      certificate.applicant?.tell(notice);
    }
  }

  /** Gives nothing if the name was given up while it waited for its turn. */
  async #order(certificate: Certificate) {
    const { order } = await import("./authority.ts");
    while (this.#orders.size >= MAX_ORDERS_AT_ONCE) await Promise.race(this.#orders);
    if (!certificate.applicant || this.stopping.aborted) return undefined;
    const ordered = order(certificate.host, this.settings, this.#store, this.#challenges);
    const free = () => this.#orders.delete(turn);
    const turn: Promise<unknown> = ordered.then(free, free);
    this.#orders.add(turn);
    return await ordered;
  }

  /** A name that the users file spells out is the operator's own choice, and is not counted. */
  #countNewName({ name, user }: Account, host: string): void {
    if (
      name === undefined || user.names.some((each) => host === `${each}.${this.settings.domain}`)
    ) return;
    const times = this.#newNames.get(name) ?? new Map<string, number>();
    this.#newNames.set(name, times);
    for (const [each, time] of times) if (Date.now() - time > WEEK_MS) times.delete(each);
    if (times.has(host)) return;
    if (times.size >= NEW_NAMES_A_WEEK) {
      throw new Failure(
        `${name} has had ${NEW_NAMES_A_WEEK} new names in a week, which is the limit`,
      );
    }
    times.set(host, Date.now());
  }

  #failureNotice({ host, acceptor, failure }: Certificate): Notice {
    const wait = formatDuration(Math.max(failure!.retryAt - Date.now(), 0));
    const action = acceptor ? "renew the certificate" : "get a certificate";
    const text = `cannot ${action} for ${host}: ${failure!.why}; trying again in ${wait}`;
    return { isWarning: true, text };
  }
}
