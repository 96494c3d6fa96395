// What a client answers in each of MySQL's and MariaDB's login methods. An answer of the wrong
// shape is a broken handshake, which counts toward blocking the host. A wrong password does not.
import { concat } from "../../../base/bytes.ts";
import { encode } from "../../../base/text.ts";

export const NATIVE = "mysql_native_password";
const NONCE_BYTES = 20;
const [FAST_LOGIN_DONE, FULL_LOGIN_NEEDED] = [3, 4];
const NOTHING = new Uint8Array(0);

/** Gets each packet of the server's in turn, and gives the answer if there is one. */
export type Method = (data: Uint8Array) => Promise<Uint8Array | undefined>;

const digest = async (name: string, ...parts: Uint8Array[]) =>
  new Uint8Array(await crypto.subtle.digest(name, concat(parts)));
const xor = (bytes: Uint8Array, mask: Uint8Array) =>
  bytes.map((byte, at) => byte ^ mask[at % mask.length]);

async function scramble(
  name: "SHA-1" | "SHA-256",
  password: string,
  nonce: Uint8Array,
): Promise<Uint8Array> {
  if (!password) return NOTHING;
  const once = await digest(name, encode(password));
  const twice = await digest(name, once);
  return xor(once, await digest(name, ...name === "SHA-1" ? [nonce, twice] : [twice, nonce]));
}

async function encrypted(
  password: string,
  nonce: Uint8Array,
  pem: Uint8Array,
): Promise<Uint8Array> {
  const { publicEncrypt } = await import("node:crypto");
  return publicEncrypt(new TextDecoder().decode(pem), xor(encode(`${password}\0`), nonce));
}

/** `password` is for the methods that keep it off the wire. Any other gets a blank. */
export function loginMethod(name: string, password: string): Method {
  let nonce: Uint8Array | undefined;
  return async (data) => {
    const isFirst = nonce === undefined;
    nonce ??= data.subarray(0, NONCE_BYTES);
    switch (name) {
      case NATIVE:
        return await scramble("SHA-1", password, nonce);
      case "caching_sha2_password":
        if (isFirst) return await scramble("SHA-256", password, nonce);
        if (data.length === 1 && data[0] === FAST_LOGIN_DONE) return undefined;
        // A 2 asks for the server's public key.
        return data.length === 1 && data[0] === FULL_LOGIN_NEEDED
          ? Uint8Array.of(2)
          : await encrypted(password, nonce, data);
      case "sha256_password":
        return isFirst ? Uint8Array.of(password ? 1 : 0) : await encrypted(password, nonce, data);
      case "client_ed25519":
        return password
          ? (await import("./mysql_ed25519.ts")).signWithPassword(data, password)
          : new Uint8Array(64);
      case "parsec":
        // An empty packet asks for the salt. Then come a nonce and a signature.
        return isFirst ? NOTHING : new Uint8Array(32 + 64);
      default:
        return Uint8Array.of(0);
    }
  };
}
