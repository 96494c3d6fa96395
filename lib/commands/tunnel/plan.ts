// The flags that both ends of a tunnel take.
import { UsageError } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import { readTextFile } from "../../base/text.ts";
import type { Flags } from "../../cli/flags.ts";
import { badValue, type ValueParser } from "../../cli/values.ts";
import type { Address } from "../../net/address/address.ts";
import { parseToken } from "../../tunnel/link/token.ts";
import { DEFAULT_RELAY_PORT, isName, USER_NAME } from "../../tunnel/protocol.ts";

export const TOKEN_VARIABLE = "NETREX_TOKEN";

/** The token from the file or the environment, if there is one. */
export function readToken(flags: Flags): string | undefined {
  const path = flags.text("--token-file");
  if (path !== undefined) return parseToken(readTextFile(path, "--token-file"), path);
  const text = Deno.env.get(TOKEN_VARIABLE);
  return text === undefined ? undefined : parseToken(text, TOKEN_VARIABLE);
}

export const serviceName: ValueParser<string> = (text, flag) => {
  const name = text.trim().toLowerCase();
  if (isName(name)) return name;
  const wanted = "write up to 63 letters, digits and inner hyphens, as in shop, api.shop or *.shop";
  throw badValue(text, flag, wanted);
};

/** The error does not quote the text, which may be a token that has slipped into its place. */
export function userName(text: string): string {
  const name = text.trim().toLowerCase();
  if (USER_NAME.test(name)) return name;
  throw new UsageError("a user's name is up to 64 letters, digits and . _ @ -, as in ann");
}

export const isWebSocketUrl = (text: string): boolean => /^\s*wss?:\/\//i.test(text);

/** The relay's address, whose port may be left out. It is TLS whatever the scheme says. */
export function relayAddress(text: string, parse: (text: string) => Address): Address {
  if (isWebSocketUrl(text)) return parse(text);
  let word = text.trim().replace(/^(tcp|tls):\/\/|\/+$/gi, "");
  if (/:\/|^unix(gram)?:/i.test(word)) {
    throw new UsageError(
      `bad relay '${text}': a tunnel runs over TCP; write HOST, HOST:PORT or wss://HOST/PATH`,
    );
  }
  if (word.includes(":") && parseIp(word)) word = `[${word}]`;
  if (word.endsWith(":")) throw new UsageError(`bad relay '${text}': write HOST or HOST:PORT`);
  const hasPort = /^(\d+|\*)$|:[\w-]+$/.test(word);
  return parse(hasPort ? word : `${word}:${DEFAULT_RELAY_PORT}`);
}
