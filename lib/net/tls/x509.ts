// The fields of a certificate that the runtime does not show (RFC 5280, section 4).
import { Failure } from "../../base/errors.ts";

/** One DER element. */
interface Element {
  readonly tag: number;
  readonly content: Uint8Array;
  /** With its tag and length. */
  readonly whole: Uint8Array;
}

/** Kinds of GeneralName, by their tags. */
export const [DNS_NAME, URI_NAME, IP_NAME, DIRECTORY_NAME] = [0x82, 0x86, 0x87, 0xa4];

export interface GeneralName {
  readonly tag: number;
  readonly content: Uint8Array;
}

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
}

const [BOOLEAN, INTEGER, VERSION, PERMITTED, EXCLUDED, EXTENSIONS] = [1, 2, 0xa0, 0xa0, 0xa1, 0xa3];

/** Object identifiers, as the hex of their DER content. */
const KEY_USAGE = "551d0f";
const ALT_NAMES = "551d11";
const BASIC_CONSTRAINTS = "551d13";
const NAME_CONSTRAINTS = "551d1e";
const CRL_POINTS = "551d1f";
const PURPOSES = "551d25";
const AUTHORITY_ACCESS = "2b06010505070101";
const CA_ISSUERS = "2b06010505073002";
const PURPOSE_IDS = { server: "2b06010505070301", client: "2b06010505070302" };
/** The usual fields of a name, as OpenSSL abbreviates them. */
const FIELD_NAMES: Record<string, string> = {
  ...{ "550403": "CN", "550404": "SN", "550405": "serialNumber", "550406": "C", "550407": "L" },
  ...{ "550408": "ST", "550409": "street", "55040a": "O", "55040b": "OU", "55040c": "title" },
  ...{ "55040d": "description", "550411": "postalCode", "55042a": "GN" },
  ...{ "2a864886f70d010901": "emailAddress" },
  ...{ "0992268993f22c640101": "UID", "0992268993f22c640119": "DC" },
};
/** By the tags of T61String and BMPString. The other usual strings are UTF-8, or a part of it. */
const ENCODINGS: Record<number, string> = { 0x14: "latin1", 0x1e: "utf-16be" };
/** Those that the runtime lets be critical. */
const UNDERSTOOD = [
  KEY_USAGE,
  ALT_NAMES,
  BASIC_CONSTRAINTS,
  NAME_CONSTRAINTS,
  CRL_POINTS,
  PURPOSES,
];
/** RSA-PSS, RSA with SHA-2, ECDSA with SHA-2, and Ed25519. */
const STRONG_SIGNATURE = /^(2a864886f70d01010[a-d]|2a8648ce3d04030[2-4]|2b6570)$/;

export type Purpose = keyof typeof PURPOSE_IDS;

export const malformed = (what = "its certificate") =>
  new Failure(`${what} is not valid DER, and so cannot be verified`);

function elementsIn(bytes: Uint8Array | undefined): Element[] {
  if (!bytes) throw malformed();
  const elements: Element[] = [];
  for (let rest = bytes; rest.length > 0;) {
    const digits = Math.max(rest[1] - 0x80, 0);
    const length = digits > 0 ? parseInt(rest.subarray(2, 2 + digits).toHex(), 16) : rest[1];
    const end = 2 + digits + length;
    if (rest[1] === 0x80 || !(end <= rest.length)) throw malformed();
    const whole = rest.subarray(0, end);
    elements.push({ tag: rest[0], content: whole.subarray(2 + digits), whole });
    rest = rest.subarray(end);
  }
  return elements;
}

const partsOf = (element: Element | undefined) => elementsIn(element?.content);

/** Each member throws if the part that it reads is malformed. */
export class CertificateFields {
  readonly signedPart: Uint8Array;
  readonly signature: Uint8Array;
  readonly version: number;
  readonly hasStrongSignature: boolean;
  readonly hasUnknownCriticalExtension: boolean = false;
  readonly #names: Record<"subject" | "issuer", Element>;
  readonly #extensions = new Map<string, Uint8Array>();

  constructor(der: Uint8Array) {
    const [certificate, ...trailing] = elementsIn(der);
    const [signed, algorithm, bits] = partsOf(certificate);
    const fields = partsOf(signed);
    if (trailing.length > 0 || !bits || fields.length < 6) throw malformed();
    this.signedPart = signed.whole;
    this.signature = bits.content.subarray(1);
    this.version = fields[0].tag === VERSION ? fields[0].content.at(-1)! + 1 : 1;
    const [, , issuer, , subject] = fields.slice(fields[0].tag === VERSION ? 1 : 0);
    this.#names = { subject, issuer };
    this.hasStrongSignature = STRONG_SIGNATURE.test(partsOf(algorithm)[0]?.content.toHex());
    const extensions = fields.find(({ tag }) => tag === EXTENSIONS);
    for (const extension of extensions ? partsOf(partsOf(extensions)[0]) : []) {
      const [name, second, third] = partsOf(extension);
      const id = name?.content.toHex();
      if (!second || this.#extensions.has(id)) throw malformed();
      this.#extensions.set(id, (third ?? second).content);
      const isCritical = second.tag === BOOLEAN && second.content[0] !== 0;
      if (isCritical && !UNDERSTOOD.includes(id)) this.hasUnknownCriticalExtension = true;
    }
  }

  /** For an extension that is a SEQUENCE. */
  #extension(id: string): Element[] | undefined {
    const value = this.#extensions.get(id);
    return value && partsOf(elementsIn(value)[0]);
  }

  /** In their order. A field of an unusual kind is named by the hex of its identifier. */
  nameOf(whom: "subject" | "issuer"): [field: string, value: string][] {
    return partsOf(this.#names[whom]).flatMap(partsOf).map(partsOf).map(([kind, value]) => {
      if (!value) throw malformed();
      const id = kind.content.toHex();
      const decoder = new TextDecoder(ENCODINGS[value.tag], { ignoreBOM: true });
      return [FIELD_NAMES[id] ?? id, decoder.decode(value.content)];
    });
  }

  altNames(): GeneralName[] {
    return this.#extension(ALT_NAMES) ?? [];
  }

  /** One that names no purposes serves any. */
  serves(purpose: Purpose): boolean {
    const named = this.#extension(PURPOSES);
    return named?.some(({ content }) => content.toHex() === PURPOSE_IDS[purpose]) ?? true;
  }

  /** How many other authorities may stand between this one and a leaf. */
  maxPathLength(): number {
    const limit = this.#extension(BASIC_CONSTRAINTS)?.find(({ tag }) => tag === INTEGER);
    return limit ? parseInt(limit.content.toHex(), 16) || 0 : Infinity;
  }

  nameConstraints(): NameConstraints | undefined {
    const lists = this.#extension(NAME_CONSTRAINTS);
    const subtrees = (tag: number) =>
      lists!.filter((list) => list.tag === tag).flatMap(partsOf).flatMap((subtree) =>
        partsOf(subtree).slice(0, 1)
      );
    return lists && { permitted: subtrees(PERMITTED), excluded: subtrees(EXCLUDED) };
  }

  /** Where its issuer's certificate is published. */
  issuerUrl(): GeneralName | undefined {
    return this.#extension(AUTHORITY_ACCESS)?.map(partsOf).find(([method, place]) =>
      method?.content.toHex() === CA_ISSUERS && place?.tag === URI_NAME
    )?.[1];
  }
}

export const textOf = ({ content }: GeneralName) => new TextDecoder().decode(content);
