import { UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { parseHost, splitHostPort } from "../address/address.ts";
import { parsePort } from "../address/ports.ts";
import type { Proxy } from "./settings.ts";

const SCHEMES = new Map<string, Proxy["kind"]>([
  ["socks5", "socks5"],
  ["socks5h", "socks5"],
  ["socks4", "socks4"],
  ["socks4a", "socks4"],
  ["http", "http"],
]);
/** As netcat has them. */
const DEFAULT_PORTS = { socks5: 1080, socks4: 1080, http: 3128 };
/** SOCKS5 counts each in one byte. */
const MAX_SOCKS_LOGIN = 255;
const MAX_HTTP_LOGIN = 4096;

/** A `%` that starts no escape stands for itself. */
function percentDecode(text: string): Uint8Array {
  const bytes = text.split(/%([\da-f]{2})/i)
    .flatMap((part, at) => at % 2 ? [parseInt(part, 16)] : [...encode(part)]);
  return Uint8Array.from(bytes);
}

/** `[SCHEME://][USER[:PASSWORD]@]HOST[:PORT]`. No error repeats the text, for the password's sake. */
export function parseProxy(text: string, flag: string, bareKind: Proxy["kind"]): Proxy {
  const bad = (why: string) => new UsageError(`bad value for ${flag}: ${why}`);
  const [, scheme, userInfo, authority] = /^(?:(\w+):\/\/)?(?:(.*)@)?(.*?)\/?$/s.exec(text.trim())!;
  const kind = scheme === undefined ? bareKind : SCHEMES.get(scheme.toLowerCase());
  if (!kind) throw bad(`${scheme}:// is not supported; use socks5://, socks4:// or http://`);

  let [host, port] = ["", 0];
  try {
    const [hostText, portText] = splitHostPort(authority);
    [host, port] = [parseHost(hostText), portText ? parsePort(portText) : DEFAULT_PORTS[kind]];
  } catch { /* Its message could quote a password that lacks its @. */ }
  if (/^\*?$/.test(host) || port === 0) {
    throw bad(`write the proxy's host and port, as in ${kind}://127.0.0.1:${DEFAULT_PORTS[kind]}`);
  }
  if (!userInfo) return { kind, host, port };

  const [user, password] = /^([^:]*):?(.*)$/s.exec(userInfo)!.slice(1).map(percentDecode);
  const limit = kind === "http" ? MAX_HTTP_LOGIN : MAX_SOCKS_LOGIN;
  if (Math.max(user.length, password.length) > limit) {
    throw bad(`a user name or password takes at most ${limit} bytes`);
  }
  if (kind === "socks4" && password.length > 0) throw bad("SOCKS4 has no passwords; use socks5://");
  if (kind === "socks4" && user.includes(0)) throw bad("a SOCKS4 user name cannot hold a NUL");
  if (kind === "http" && user.includes(0x3a)) throw bad("an HTTP user name cannot hold a colon");
  return { kind, host, port, login: { user, password } };
}
