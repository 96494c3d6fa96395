// The server's side of a Digest login.
import { timingSafeEqual } from "node:crypto";
import { bytesOf, newNonce, responseFor, schemesIn, type Secret } from "../digest.ts";

/** Challenges that may wait for their answers. The oldest makes way. */
const MAX_NONCES = 4096;
const REALM = "netrex";

const same = (left: Uint8Array, right: Uint8Array) =>
  left.length === right.length && timingSafeEqual(left, right);

/** A nonce is good for one request, so a login that was overheard is of no use. */
export class DigestLogins {
  readonly #nonces = new Set<string>();
  readonly #secrets: readonly Secret[];

  constructor(secrets: readonly Secret[]) {
    this.#secrets = secrets;
  }

  challenge(): string {
    const [nonce, [oldest]] = [newNonce(), this.#nonces];
    if (this.#nonces.size >= MAX_NONCES) this.#nonces.delete(oldest);
    this.#nonces.add(nonce);
    return `Digest realm="${REALM}", nonce="${nonce}", qop="auth"`;
  }

  admits(header: string, method: string, target: string): boolean {
    const [[scheme, login] = []] = schemesIn(header);
    if (scheme !== "digest" || !login || !this.#nonces.delete(login.get("nonce") ?? "")) {
      return false;
    }
    // For a whole URL, some clients name only its path.
    const uris = [target, target.replace(/^http:\/\/[^/]*/i, "")];
    if (login.get("realm") !== REALM || !uris.includes(login.get("uri")!)) return false;
    const [user, response] = ["username", "response"].map((name) => bytesOf(login.get(name) ?? ""));
    return this.#secrets.filter((secret) => {
      const expected = responseFor(login, method, secret);
      return expected && same(bytesOf(expected), response) && same(secret.user, user);
    }).length > 0;
  }
}
