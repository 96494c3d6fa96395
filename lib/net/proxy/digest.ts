// HTTP's Digest login (RFC 7616), for both ends of a proxy.
import { createHash, randomBytes } from "node:crypto";
import { encode } from "../../base/text.ts";

/** The parameters of a challenge or a login, by lower-case name. */
export type Parameters = ReadonlyMap<string, string>;

export interface Secret {
  readonly user: Uint8Array;
  readonly password: Uint8Array;
}

/** The stronger comes first. */
const HASHES = new Map([["SHA-256", "sha256"], ["MD5", "md5"]]);
const ITEM = /([\w!#$%&'*+.^`|~-]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/gs;

/** Each scheme of a header in lower case, with its parameters. */
export function schemesIn(header: string): [scheme: string, parameters: Parameters][] {
  const schemes: [string, Map<string, string>][] = [];
  for (const [, name, quoted, bare] of header.matchAll(ITEM)) {
    const value = quoted?.replace(/\\(.)/gs, "$1") ?? bare;
    if (value === undefined) schemes.push([name.toLowerCase(), new Map()]);
    else schemes.at(-1)?.[1].set(name.toLowerCase(), value);
  }
  return schemes;
}

/** A header has a character for each byte. */
export const bytesOf = (text: string) => Uint8Array.from(text, (each) => each.charCodeAt(0));

const algorithmOf = (parameters: Parameters) => parameters.get("algorithm")?.toUpperCase() ?? "MD5";

/** The `response` that goes with the other parameters of a login, if its algorithm is known. */
export function responseFor(login: Parameters, method: string, secret: Secret): string | undefined {
  const algorithm = HASHES.get(algorithmOf(login));
  if (!algorithm) return undefined;
  const hash = (...parts: Uint8Array[]) =>
    encode(
      parts.reduce((sum, part, at) => sum.update(at ? ":" : "").update(part), createHash(algorithm))
        .digest("hex"),
    );
  const field = (name: string) => bytesOf(login.get(name) ?? "");
  const counted = login.has("qop") ? ["nc", "cnonce", "qop"] : [];
  return new TextDecoder().decode(hash(
    hash(secret.user, field("realm"), secret.password),
    ...["nonce", ...counted].map(field),
    hash(encode(method), field("uri")),
  ));
}

export const newNonce = (): string => randomBytes(16).toString("hex");

function canAnswer(challenge: Parameters): boolean {
  return challenge.has("nonce") && /(^|,)\s*auth\s*(,|$)/i.test(challenge.get("qop") ?? "auth");
}

/** The login for a CONNECT to `uri`, a character for each byte, if `header` has a Digest challenge. */
export function digestLogin(header: string, uri: string, secret: Secret): string | undefined {
  const offered = schemesIn(header).flatMap(([scheme, each]) =>
    scheme === "digest" && canAnswer(each) ? [each] : []
  );
  const [challenge] = [...HASHES.keys()].flatMap((name) =>
    offered.filter((each) => algorithmOf(each) === name)
  );
  if (!challenge) return undefined;
  const login = new Map([["username", String.fromCharCode(...secret.user)], ["uri", uri]]);
  for (const name of ["realm", "nonce", "opaque", "algorithm"]) {
    if (challenge.has(name)) login.set(name, challenge.get(name)!);
  }
  if (challenge.has("qop")) {
    login.set("qop", "auth").set("nc", "00000001").set("cnonce", newNonce());
  }
  login.set("response", responseFor(login, "CONNECT", secret)!);
  const items = [...login].map(([name, value]) =>
    /^(algorithm|qop|nc)$/.test(name)
      ? `${name}=${value}`
      : `${name}="${value.replace(/["\\]/g, "\\$&")}"`
  );
  // A line break in a user's name would start another header.
  return items.some((item) => /[\0\r\n]/.test(item)) ? undefined : `Digest ${items.join(", ")}`;
}
