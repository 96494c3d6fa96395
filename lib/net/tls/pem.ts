// Certificates and keys from files as people keep them, rewritten as plain PEM.
import type { KeyObject, X509Certificate } from "node:crypto";
import { UsageError } from "../../base/errors.ts";
import { readTextFile } from "../../base/text.ts";
import type { Identity } from "./settings.ts";

/** Loaded on first use: this file is read at every start. */
const nodeCrypto = () => process.getBuiltinModule("node:crypto");

export interface PemBlock {
  readonly label: string;
  /** Nothing if the block is cut short or is not base64. */
  readonly der?: Uint8Array;
  readonly encrypted: boolean;
}

/** Every block in a text, whatever lies around them and however their lines are broken. */
export function pemBlocks(text: string): PemBlock[] {
  return text.split("-----BEGIN ").slice(1).map((rest) => {
    const label = /^[A-Z\d ]*/.exec(rest)![0];
    const end = rest.indexOf(`-----END ${label}-----`);
    const body = rest.slice(label.length + "-----".length, Math.max(end, 0));
    const encrypted = label.startsWith("ENCRYPTED") || body.includes("Proc-Type:");
    try {
      // A secret that has been through JSON or an environment file has \n for each line break.
      const der = Uint8Array.fromBase64(body.replace(/\s|\\[nr]/g, ""));
      return { label, encrypted, der: der.length > 0 ? der : undefined };
    } catch {
      return { label, encrypted };
    }
  });
}

export function toPem(label: string, der: Uint8Array): string {
  const lines = der.toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

class PemFile {
  readonly #blocks: PemBlock[];

  constructor(readonly path: string, readonly flag: string) {
    const text = readTextFile(path, flag);
    this.#blocks = pemBlocks(text);
    if (this.#blocks.length > 0) return;
    if (text.trim() === "") throw this.bad("it is empty, and so not PEM");
    throw this.bad("it is not PEM (no -----BEGIN line); convert DER or PKCS #12 with openssl");
  }

  bad(why: string): UsageError {
    return new UsageError(`cannot use ${this.flag} ${this.path}: ${why}`);
  }

  certificates(): X509Certificate[] {
    const blocks = this.#blocks.filter(({ label }) => /^(X509 )?CERTIFICATE$/.test(label));
    if (blocks.length === 0) {
      throw this.bad(`it holds no certificate, only ${this.#blocks[0].label}`);
    }
    return blocks.map(({ der }, at) => {
      try {
        return new (nodeCrypto().X509Certificate)(toPem("CERTIFICATE", der!));
      } catch {
        throw this.bad(`certificate ${at + 1} in it is damaged or cut short`);
      }
    });
  }

  key(): KeyObject {
    const block = this.#blocks.find(({ label }) => label.endsWith("PRIVATE KEY"));
    if (!block) {
      throw this.bad(`it holds no private key${this.flag === "--key" ? "" : "; add --key"}`);
    }
    if (block.encrypted) throw this.bad("the key is encrypted; decrypt it with openssl pkey");
    try {
      return nodeCrypto().createPrivateKey(toPem(block.label, block.der!));
    } catch {
      throw this.bad("the key is damaged, or is not an RSA, ECDSA or Ed25519 key");
    }
  }
}

function canSignHandshakes({ asymmetricKeyType: type, asymmetricKeyDetails }: KeyObject): boolean {
  const { modulusLength: bits = 0, namedCurve = "" } = asymmetricKeyDetails ?? {};
  if (type === "rsa") return bits >= 2048 && bits <= 8192;
  return type === "ed25519" || /^(prime256v1|secp384r1|secp521r1)$/.test(namedCurve);
}

const pemOf = ({ raw }: X509Certificate) => toPem("CERTIFICATE", raw);

export function readCertificates(path: string, flag: string): string[] {
  return new PemFile(path, flag).certificates().map(pemOf);
}

/** The certificate that matches the key comes first, wherever it was in its file. */
export function readIdentity(certPath: string, keyPath?: string): Identity {
  const certFile = new PemFile(certPath, "--cert");
  const chain = certFile.certificates();
  const keyFile = keyPath === undefined ? certFile : new PemFile(keyPath, "--key");
  const key = keyFile.key();
  if (!canSignHandshakes(key)) {
    throw keyFile.bad("the key must be RSA of 2048 to 8192 bits, P-256, P-384, P-521 or Ed25519");
  }
  const own = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!own) throw keyFile.bad(`the key does not match the certificate in ${certPath}`);
  return {
    cert: [own, ...chain.filter((other) => other !== own)].map(pemOf).join(""),
    key: key.export({ type: "pkcs8", format: "pem" }).toString(),
  };
}
