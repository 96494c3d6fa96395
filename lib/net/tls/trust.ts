// A second check of the chain, beside the runtime's. That one says little about why it refuses, and
// for node's sake it passes a version 1 certificate without checking signatures.
import { constants, verify, X509Certificate } from "node:crypto";
import tls, { type DetailedPeerCertificate } from "node:tls";
import { Failure } from "../../base/errors.ts";
import { formatDate, oneLine } from "./certificate.ts";

const MAX_CHAIN = 10;

// The runtime has it, and its types do not.
const { setDefaultCACertificates } = tls as unknown as {
  setDefaultCACertificates(pems: string[]): void;
};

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

  #holdsIssuerOf(certificate: X509Certificate): boolean {
    return this.#roots.get(certificate.issuer)?.some((root) => signed(root, certificate)) ?? false;
  }

  /** Throws unless signatures lead from the peer's certificate to one of these, all of them in date. */
  check(peer: DetailedPeerCertificate): void {
    const [leaf, ...spare] = chainOf(peer);
    if (!isVersion3(leaf.raw)) {
      throw new Failure(
        "its certificate is of X.509 version 1, which cannot be verified; issue it again with a subjectAltName",
      );
    }
    for (let current = leaf;;) {
      checkDates(current, current === leaf ? "its certificate" : `its issuer ${nameOf(current)}`);
      if (this.#holds(current) || this.#holdsIssuerOf(current)) return;
      const at = spare.findIndex((other) => other.ca && signed(other, current));
      if (at < 0) {
        const why = leaf.subject === leaf.issuer
          ? "is self-signed, so its issuer is unknown"
          : `has an unknown issuer, ${oneLine(current.issuer)}`;
        throw new Failure(`its certificate ${why}${this.hint}`);
      }
      [current] = spare.splice(at, 1);
    }
  }

  /** Why the runtime refused a server that `check` passed. Its own `verdict` tells little. */
  refusal(peer: DetailedPeerCertificate, verdict: string): Failure {
    const [leaf] = chainOf(peer);
    const why = this.#holds(leaf) && !this.#holdsIssuerOf(leaf)
      ? `has an unknown issuer, ${oneLine(leaf.issuer)}; --ca needs the issuer's certificate too`
      : `is not valid for a server (${verdict})`;
    return new Failure(`its certificate ${why}`);
  }
}

const nameOf = ({ subject }: X509Certificate) => oneLine(subject);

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

function chainOf(peer: DetailedPeerCertificate): X509Certificate[] {
  const chain = new Set<DetailedPeerCertificate>();
  for (let next = peer; next?.raw && !chain.has(next) && chain.size < MAX_CHAIN;) {
    chain.add(next);
    next = next.issuerCertificate;
  }
  return [...chain].map(({ raw }) => new X509Certificate(raw));
}

function signed(issuer: X509Certificate, certificate: X509Certificate): boolean {
  if (issuer.subject !== certificate.issuer) return false;
  return holds(() => certificate.verify(issuer.publicKey)) ||
    holds(() => signedInAnotherWay(issuer, certificate.raw));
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
  if (now > to) throw new Failure(`${what} expired on ${formatDate(to)}`);
  if (now < from) throw new Failure(`${what} is not valid until ${formatDate(from)}`);
}

/** The DER elements inside a SEQUENCE, each with its tag and length. */
function elementsOf(sequence: Uint8Array): Uint8Array[] {
  const elements: Uint8Array[] = [];
  for (let rest = contentOf(sequence); rest.length > 0;) {
    const content = contentOf(rest);
    const length = content.byteOffset - rest.byteOffset + content.length;
    elements.push(rest.subarray(0, length));
    rest = rest.subarray(length);
  }
  return elements;
}

function contentOf(element: Uint8Array): Uint8Array {
  const digits = element.subarray(2, 2 + Math.max(element[1] - 0x80, 0));
  const length = digits.length > 0 ? parseInt(digits.toHex(), 16) : element[1];
  return element.subarray(2 + digits.length, 2 + digits.length + length);
}

/** A certificate is its signed part, an algorithm and a signature (RFC 5280, section 4.1). */
function isVersion3(der: Uint8Array): boolean {
  const [version] = elementsOf(elementsOf(der)[0]);
  return version.toHex() === "a003020102";
}

/** The runtime's `X509Certificate.verify` knows neither RSA-PSS nor the curve P-521. */
function signedInAnotherWay({ publicKey: key }: X509Certificate, der: Uint8Array): boolean {
  const [signedPart, , bits] = elementsOf(der);
  const signature = contentOf(bits).subarray(1);
  return [256, 384, 512].some((size) => {
    const pss = { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: size / 8 };
    return verify(`sha${size}`, signedPart, key.asymmetricKeyType === "rsa" ? pss : key, signature);
  });
}
