import { eddsa } from "@noble/curves/abstract/edwards.js";
import { ed25519 } from "@noble/curves/ed25519.js";
import { hash } from "node:crypto";
import { encode } from "../../../base/text.ts";

/** RFC 8032, section 5.1.5. The library does not export its own. */
const prune = (key: Uint8Array) => key.with(0, key[0] & 0xf8).with(31, key[31] & 0x7f | 0x40);

/**
 * MariaDB's signature is Ed25519's, with a password of any length for the 32 bytes of a secret key.
 * A key is only ever hashed, so the library gets a stand-in, and the password is hashed in its place.
 */
export function signWithPassword(nonce: Uint8Array, password: string): Uint8Array {
  const standIn = new Uint8Array(32);
  const sha512 = (bytes: Uint8Array) =>
    new Uint8Array(hash("sha512", bytes === standIn ? encode(password) : bytes, "buffer"));
  return eddsa(ed25519.Point, sha512, { adjustScalarBytes: prune }).sign(nonce, standIn);
}
