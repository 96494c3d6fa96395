// The logins that a proxy server demands. They are never an argument, which `ps` would show, and no
// error quotes one.
import { concat } from "../../base/bytes.ts";
import { UsageError } from "../../base/errors.ts";
import { encode, readTextFile } from "../../base/text.ts";
import { promptly } from "../../base/time.ts";
import type { Flags } from "../../cli/flags.ts";
import type { LoginCheck } from "../../net/proxy/server/request.ts";

const VARIABLE = "NETREX_PROXY_LOGIN";
/** SOCKS5 counts each in one byte. */
const MAX_LOGIN_BYTES = 255;
const MAX_LOGINS = 1_000;

type Login = readonly [user: Uint8Array, password: Uint8Array];

function parseLogins(text: string, source: string): Login[] {
  const logins = text.split("\n").flatMap((line, at): Login[] => {
    if (/^\s*(#|$)/.test(line)) return [];
    const bad = (why: string) => new UsageError(`line ${at + 1} of ${source} ${why}`);
    const parts = /^([^:]+):(.+)$/s.exec(line.trim());
    if (!parts) throw bad("is not USER:PASSWORD");
    const [user, password] = parts.slice(1).map((part) => encode(part.trim()));
    if (Math.max(user.length, password.length) > MAX_LOGIN_BYTES) {
      throw bad(`has a user name or password of more than ${MAX_LOGIN_BYTES} bytes`);
    }
    return [[user, password]];
  });
  // Starting with no login would leave the proxy open to someone who meant to close it.
  if (logins.length === 0) throw new UsageError(`${source} holds no USER:PASSWORD`);
  if (logins.length > MAX_LOGINS) {
    throw new UsageError(`${source} holds more than ${MAX_LOGINS} logins`);
  }
  return logins;
}

/** Only digests are compared, so the time that it takes says nothing about a password. */
async function digestOf(...[user, password]: Login): Promise<string> {
  const both = concat([encode(`${user.length}:`), user, password]);
  return new Uint8Array(await promptly(crypto.subtle.digest("SHA-256", both))).toHex();
}

export function readLogins(flags: Flags): LoginCheck | undefined {
  const path = flags.text("--login-file");
  const text = path === undefined ? Deno.env.get(VARIABLE) : readTextFile(path, "--login-file");
  if (text === undefined) return undefined;
  const digests = Promise.all(parseLogins(text, path ?? VARIABLE).map((each) => digestOf(...each)));
  return async (user, password) => (await digests).includes(await digestOf(user, password));
}
