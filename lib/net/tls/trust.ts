// The check of a peer's chain. It relies on nothing that the runtime has found, because node:tls
// passes a chain by its names alone once any part of it fails to parse, and does not look again at
// the client of a resumed session.
import { constants, verify, X509Certificate } from "node:crypto";
import tls from "node:tls";
import { Failure } from "../../base/errors.ts";
import { formatDate, oneLine } from "./certificate.ts";
import { allows, asGeneralName, formatName, SUBJECT } from "./names.ts";
import { CertificateFields, type Purpose, textOf } from "./x509.ts";

const MIN_RSA_BITS = 2048;

// The runtime has it, and its types do not.
const { setDefaultCACertificates } = tls as unknown as {
  setDefaultCACertificates(pems: string[]): void;
};

/** What a peer's certificate must be good for. */
export interface Use {
  readonly purpose: Purpose;
  /** The host that it is taken to be, if that is verified. */
  readonly host?: string;
}

/** From a peer's own certificate upwards. */
export type Chain = readonly X509Certificate[];

export type Flaw = "dates" | "self-signed" | "no issuer" | "no intermediate" | "name";

/** A refusal that says what kind it is, for `check --explain`. */
export class CertificateFailure extends Failure {
  constructor(message: string, readonly flaw: Flaw) {
    super(message);
  }
}

/** The certificates that may vouch for a peer. */
export class Trust {
  readonly #roots: Map<string, X509Certificate[]>;

  /** `hint` ends the error about an issuer that is not among them. */
  constructor(pems: readonly string[], readonly hint: string) {
    this.#roots = Map.groupBy(pems.flatMap(parsed), (root) => root.subject);
  }

  static #default?: Trust;

  /** The system's roots and the bundled ones, which become the runtime's default too. */
  static get default(): Trust {
    if (Trust.#default) return Trust.#default;
    const all = [...systemRoots(), ...tls.rootCertificates];
    const unique = new Map(all.map((pem) => [pem.replace(/\s/g, ""), pem]));
    const pems = [...unique.values()].filter((pem) => parsed(pem).length > 0);
    // Roots given for one connection are parsed again for each, which is slow for hundreds of them.
    setDefaultCACertificates(pems);
    return Trust.#default = new Trust(pems, "; trust it with --ca FILE");
  }

  #holds({ subject, raw }: X509Certificate): boolean {
    return this.#roots.get(subject)?.some((root) => root.raw.equals(raw)) ?? false;
  }

  #issuersOf(certificate: X509Certificate): X509Certificate[] {
    return this.#roots.get(certificate.issuer)?.filter((root) => signed(root, certificate)) ?? [];
  }

  /** The path from the peer's certificate to one of these. Throws if no sound one leads there. */
  pathFrom([leaf, ...sent]: Chain, use: Use): Chain {
    checkDates(leaf, "its certificate");
    if (this.#holds(leaf)) return [leaf];
    checkUse(leaf, "its certificate", use);
    // Each is tried once, which bounds the work that a peer can cause.
    const untried = new Set(sent.filter(({ ca }) => ca));
    let refusal: unknown;
    let longest: Chain = [];
    const extend = (path: Chain): Chain | undefined => {
      const top = path.at(-1)!;
      if (path.length > longest.length) longest = path;
      const roots = this.#issuersOf(top);
      for (const issuer of [...roots, ...untried]) {
        const isRoot = roots.includes(issuer);
        if (!isRoot && !(signed(issuer, top) && untried.delete(issuer))) continue;
        try {
          checkIssuer(issuer, path, use);
          if (isRoot) return [...path, issuer];
          checkIntermediate(issuer, path, use);
        } catch (error) {
          refusal ??= error;
          continue;
        }
        const whole = extend([...path, issuer]);
        if (whole) return whole;
      }
    };
    const path = extend([leaf]);
    if (path) return path;
    throw refusal ?? this.#unknownIssuer(longest, use);
  }

  #unknownIssuer(path: Chain, { purpose }: Use): Failure {
    const [leaf] = path;
    if (leaf.subject === leaf.issuer) {
      const message = `its certificate is self-signed, so its issuer is unknown${this.hint}`;
      return new CertificateFailure(message, "self-signed");
    }
    const unknown = `its certificate has an unknown issuer, ${oneLine(path.at(-1)!.issuer)}`;
    if (path.length > 1) return new CertificateFailure(unknown + this.hint, "no issuer");
    // Public authorities sign with intermediates alone, and say where each can be had.
    const url = new CertificateFields(leaf.raw).issuerUrl();
    const message = url
      ? `${unknown}: the ${purpose} must send that intermediate too, which is at ${textOf(url)}`
      : `${unknown}${this.hint}; if it is an intermediate, the ${purpose} must send it`;
    return new CertificateFailure(message, "no intermediate");
  }

  /** Why the runtime refused a server that `pathFrom` passed. Its own `verdict` tells little. */
  refusal(leaf: X509Certificate, verdict: string): Failure {
    const why = this.#holds(leaf) && this.#issuersOf(leaf).length === 0
      ? `has an unknown issuer, ${oneLine(leaf.issuer)}; --ca needs the issuer's certificate too`
      : `is not valid for a server (${verdict})`;
    return new Failure(`its certificate ${why}`);
  }
}

export const asIssuer = ({ subject }: X509Certificate) => `its issuer ${oneLine(subject)}`;

/** A small container may have no store at all. */
function systemRoots(): string[] {
  try {
    return tls.getCACertificates("system");
  } catch {
    return [];
  }
}

/** A system's store may hold a certificate that nothing can read. */
function parsed(pem: string): X509Certificate[] {
  try {
    return [new X509Certificate(pem)];
  } catch {
    return [];
  }
}

function signed(issuer: X509Certificate, certificate: X509Certificate): boolean {
  if (issuer.subject !== certificate.issuer) return false;
  return holds(() => certificate.verify(issuer.publicKey)) ||
    holds(() => signedInAnotherWay(issuer, new CertificateFields(certificate.raw)));
}

/** The runtime's `X509Certificate.verify` knows neither RSA-PSS nor the curve P-521. */
function signedInAnotherWay({ publicKey: key }: X509Certificate, fields: CertificateFields) {
  return [256, 384, 512].some((size) => {
    const pss = { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: size / 8 };
    const how = key.asymmetricKeyType === "rsa" ? pss : key;
    return verify(`sha${size}`, fields.signedPart, how, fields.signature);
  });
}

function holds(check: () => boolean): boolean {
  try {
    return check();
  } catch {
    return false;
  }
}

function checkDates({ validFrom, validTo }: X509Certificate, what: string): void {
  const [from, to, now] = [new Date(validFrom), new Date(validTo), new Date()];
  if (from <= now && now <= to) return;
  if (Number.isNaN(+from + +to)) throw new Failure(`${what} has a date that cannot be read`);
  const why = now > to ? `expired on ${formatDate(to)}` : `is not valid until ${formatDate(from)}`;
  throw new CertificateFailure(`${what} ${why}`, "dates");
}

/** What is asked of every certificate below the root. */
function checkUse({ raw }: X509Certificate, what: string, { purpose }: Use): void {
  const fields = new CertificateFields(raw);
  if (!fields.serves(purpose)) throw new Failure(`${what} is not valid for a ${purpose}`);
  if (!fields.hasStrongSignature) {
    throw new Failure(`${what} is signed with SHA-1, or in another way that cannot be trusted`);
  }
  if (fields.hasUnknownCriticalExtension) {
    throw new Failure(`${what} has a critical extension that cannot be checked`);
  }
}

function checkIntermediate(issuer: X509Certificate, below: Chain, use: Use): void {
  checkDates(issuer, asIssuer(issuer));
  checkUse(issuer, asIssuer(issuer), use);
  if (below.length - 1 > new CertificateFields(issuer.raw).maxPathLength()) {
    throw new Failure(`${asIssuer(issuer)} may not vouch for so long a chain of authorities`);
  }
}

/** What is asked of every certificate above the leaf. */
function checkIssuer(issuer: X509Certificate, below: Chain, { host }: Use): void {
  const { asymmetricKeyType: type, asymmetricKeyDetails: key } = issuer.publicKey;
  if (type === "rsa" && key!.modulusLength! < MIN_RSA_BITS) {
    throw new Failure(`${asIssuer(issuer)} has a key of under ${MIN_RSA_BITS} bits`);
  }
  const constraints = new CertificateFields(issuer.raw).nameConstraints();
  if (!constraints) return;
  const names = below.flatMap(({ raw }) => new CertificateFields(raw).altNames());
  // The host counts too, since a wildcard or a common name can stand for it.
  if (host) names.unshift(asGeneralName(host));
  const barred = [...names, SUBJECT].find((name) => !allows(constraints, name));
  if (barred) throw new Failure(`${asIssuer(issuer)} may not vouch for ${formatName(barred)}`);
}
