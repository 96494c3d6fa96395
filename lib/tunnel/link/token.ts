import { UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { type Binding, HINT_BYTES, KEY_DERIVATION, proofInput, type Role } from "../protocol.ts";
import { promptly } from "../../base/time.ts";

const MIN_TOKEN_LENGTH = 16;
const MAX_TOKEN_LENGTH = 1_024;
const MADE_TOKEN_BYTES = 16;
const HINT_INPUT = encode("netrex token hint");

export function randomBytes(count: number): Uint8Array<ArrayBuffer> {
  return crypto.getRandomValues(new Uint8Array(count));
}

/** Hex, which needs no quoting in any shell. */
export function makeToken(): string {
  return randomBytes(MADE_TOKEN_BYTES).toHex();
}

/** The token in a text from `source`. No error quotes it. */
export function parseToken(text: string, source: string): string {
  const token = text.trim().normalize();
  const bad = (why: string) => new UsageError(`the token in ${source} ${why}`);
  const { length } = [...token.slice(0, 4 * MAX_TOKEN_LENGTH)];
  if (length === 0) throw bad("is empty");
  if (/[\r\n]/.test(token)) throw bad("has more than one line");
  if (/[\p{Cc}\ufffd]/u.test(token)) throw bad("is not plain text");
  if (length > MAX_TOKEN_LENGTH) throw bad(`is longer than ${MAX_TOKEN_LENGTH} characters`);
  if (length >= MIN_TOKEN_LENGTH) return token;
  throw bad(
    `is too short to resist guessing: use at least ${MIN_TOKEN_LENGTH} random characters, ` +
      "or let netrex relay make one",
  );
}

/** Makes and checks proofs of knowing a token. */
export class TokenKey {
  readonly #key: CryptoKey;

  /** The hint lets a relay find this key among many. It proves nothing. */
  private constructor(key: CryptoKey, readonly hint: Uint8Array) {
    this.#key = key;
  }

  /** Stretches the token, to slow down whoever tries guesses against a captured proof. */
  static async from(token: string): Promise<TokenKey> {
    const { subtle } = crypto;
    const secret = await subtle.importKey("raw", encode(token), "PBKDF2", false, ["deriveKey"]);
    const hmac = { name: "HMAC", hash: "SHA-256", length: 256 };
    const key = await subtle.deriveKey(KEY_DERIVATION, secret, hmac, false, ["sign", "verify"]);
    return new TokenKey(
      key,
      new Uint8Array(await subtle.sign("HMAC", key, HINT_INPUT), 0, HINT_BYTES),
    );
  }

  async prove(role: Role, binding: Binding): Promise<Uint8Array> {
    return new Uint8Array(
      await promptly(crypto.subtle.sign("HMAC", this.#key, proofInput(role, binding))),
    );
  }

  /** The runtime compares in constant time. */
  verify(role: Role, binding: Binding, proof: Uint8Array): Promise<boolean> {
    return promptly(
      crypto.subtle.verify("HMAC", this.#key, proof.slice(), proofInput(role, binding)),
    );
  }
}
