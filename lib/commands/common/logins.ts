// The logins that a server demands. They are never an argument, which `ps` would show, and no error
// quotes one.
import { UsageError } from "../../base/errors.ts";
import { encode, readTextFile } from "../../base/text.ts";
import type { Flags } from "../../cli/flags.ts";

/** SOCKS5 counts each in one byte. */
const MAX_LOGIN_BYTES = 255;
const MAX_LOGINS = 1_000;

export type Login = readonly [user: string, password: string];

function parseLogins(text: string, source: string): Login[] {
  const logins = text.split(/\r\n?|\n/).flatMap((line, at): Login[] => {
    if (/^\s*(#|$)/.test(line)) return [];
    const bad = (why: string) => new UsageError(`line ${at + 1} of ${source} ${why}`);
    const parts = /^([^:]+):(.+)$/s.exec(line.trim())?.slice(1).map((part) => part.trim());
    if (!parts) throw bad("is not USER:PASSWORD");
    if (parts.some((part) => /\p{Cc}/u.test(part))) throw bad("holds a control character");
    if (parts.some((part) => encode(part).length > MAX_LOGIN_BYTES)) {
      throw bad(`has a user name or password of more than ${MAX_LOGIN_BYTES} bytes`);
    }
    return [[parts[0], parts[1]]];
  });
  // Starting with no login would leave the server open to someone who meant to close it.
  if (logins.length === 0) throw new UsageError(`${source} holds no USER:PASSWORD`);
  if (logins.length > MAX_LOGINS) {
    throw new UsageError(`${source} holds more than ${MAX_LOGINS} logins`);
  }
  return logins;
}

export function loginsIn(path: string): Login[] {
  return parseLogins(readTextFile(path, "--login-file"), path);
}

/** From `--login-file`, or else from `variable`. Empty only if neither is given. */
export function readLogins(flags: Flags, variable: string): Login[] {
  const [path, text] = [flags.text("--login-file"), Deno.env.get(variable)];
  if (path !== undefined) return loginsIn(path);
  return text === undefined ? [] : parseLogins(text, variable);
}
