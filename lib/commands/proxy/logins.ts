// Checking a client's login against those that the proxy server demands.
import { concat } from "../../base/bytes.ts";
import { encode } from "../../base/text.ts";
import { promptly } from "../../base/time.ts";
import type { LoginCheck } from "../../net/proxy/server/request.ts";
import type { Login } from "../common/logins.ts";

/** Only digests are compared, so the time that it takes says nothing about a password. */
async function digestOf(user: Uint8Array, password: Uint8Array): Promise<string> {
  const both = concat([encode(`${user.length}:`), user, password]);
  return new Uint8Array(await promptly(crypto.subtle.digest("SHA-256", both))).toHex();
}

export function loginCheck(logins: readonly Login[]): LoginCheck | undefined {
  if (logins.length === 0) return undefined;
  const digests = Promise.all(
    logins.map(([user, password]) => digestOf(encode(user), encode(password))),
  );
  return async (user, password) => (await digests).includes(await digestOf(user, password));
}
