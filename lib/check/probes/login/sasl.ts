// The client's side of SASL's PLAIN (RFC 4616) and SCRAM (RFC 5802 and 7677).
import { createHmac, hash, pbkdf2 } from "node:crypto";
import { promisify } from "node:util";
import { encode } from "../../../base/text.ts";
import type { Attempt } from "../../attempts/attempt.ts";
import { refused } from "./verdict.ts";

const DIGESTS: Record<string, string> = {
  "SCRAM-SHA-1": "sha1",
  "SCRAM-SHA-256": "sha256",
  "SCRAM-SHA-512": "sha512",
};
/** Fewer would make the proof cheap to crack, and more would hold the process past its time. */
const [MIN_ITERATIONS, MAX_ITERATIONS] = [4_096, 1_000_000];

/** Sends one message, and gives the server's answer. It throws if the server refuses. */
export type SaslStep = (message: string) => Promise<string>;

export async function saslLogin(
  attempt: Attempt,
  mechanism: string,
  user: string,
  password: string,
  step: SaslStep,
): Promise<void> {
  if (mechanism === "PLAIN") return void await step(`\0${user}\0${password}`);
  const digest = DIGESTS[mechanism];
  const hmac = (key: Uint8Array, text: string) =>
    new Uint8Array(createHmac(digest, key).update(text).digest());
  const nonce = crypto.getRandomValues(new Uint8Array(18)).toHex();
  const first = `n=${user.replaceAll("=", "=3D").replaceAll(",", "=2C")},r=${nonce}`;
  const challenge = await step(`n,,${first}`);
  const [, both = "", salt, count] =
    /^r=([^,]+),s=((?:[\w+/]{4})*(?:[\w+/]{2}==|[\w+/]{3}=)?),i=(\d+)/.exec(challenge) ?? [];
  const iterations = Number(count);
  if (!both.startsWith(nonce) || iterations < MIN_ITERATIONS || iterations > MAX_ITERATIONS) {
    throw refused(attempt, "login", "the server's SCRAM challenge is not valid");
  }
  const size = hash(digest, "", "buffer").length;
  const salted = await promisify(pbkdf2)(
    ...[encode(password), Uint8Array.fromBase64(salt), iterations, size, digest] as const,
  );
  // `biws` is `n,,` in base64.
  const last = `c=biws,r=${both}`;
  const transcript = [first, challenge, last].join(",");
  const clientKey = hmac(salted, "Client Key");
  const signature = hmac(hash(digest, clientKey, "buffer"), transcript);
  const proof = clientKey.map((byte, at) => byte ^ signature[at]);
  const [verifier] = (await step(`${last},p=${proof.toBase64()}`)).split(",");
  if (verifier !== `v=${hmac(hmac(salted, "Server Key"), transcript).toBase64()}`) {
    throw refused(attempt, "login", "the server did not prove that it knows the password");
  }
}
