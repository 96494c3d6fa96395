// One HTTP/1.1 request (RFC 9112). `fetch` cannot run on a connection of ours, with its source
// address and proxy, and tells nothing of the certificate.
import { concat } from "../../../../base/bytes.ts";
import { Failure, ignore } from "../../../../base/errors.ts";
import { encode } from "../../../../base/text.ts";
import { wireEndpoint, writeAll } from "../../../../base/wire.ts";
import { formatHead, type Header, hostHeader, readHead } from "../../../../net/http/head.ts";
import { type Attempt, type Probe, UNJUDGED } from "../../attempts/attempt.ts";
import { mismatch, readUntilMatch } from "../../exchange/expect.ts";
import { bodyOf } from "./http_body.ts";
import type { CheckTarget } from "../../model.ts";
import { secretParameters, withoutSecretParameters } from "../../secrets.ts";
import { hostAndPort, ipAddress, type Url } from "../../targets/url.ts";

function request({ target, settings: { method, send, headers: given } }: Attempt): Uint8Array {
  const { address, path, user, password = "" } = target;
  const length = send?.length ?? (["POST", "PUT", "PATCH"].includes(method) ? 0 : undefined);
  const isGiven = (name: string) => given.some(([own]) => own.toLowerCase() === name.toLowerCase());
  const defaults = {
    "Host": hostHeader(address, address.transport === "tls" ? 443 : 80),
    "User-Agent": "netrex",
    "Accept": "*/*",
    "Accept-Encoding": "identity",
    "Authorization": user === undefined
      ? undefined
      : `Basic ${encode(`${user}:${password}`).toBase64()}`,
    // A message must not have both (section 6.2).
    "Content-Length": isGiven("Transfer-Encoding") ? undefined : length,
    "Connection": "close",
  };
  const headers = Object.entries(defaults)
    .filter(([name, value]) => value !== undefined && !isGiven(name))
    .map(([name, value]): Header => [name, String(value)]);
  const head = formatHead(`${method} ${path} HTTP/1.1`, [...headers, ...given]);
  return send ? concat([head, send]) : head;
}

export const probe: Probe = async (attempt) => {
  const { status: wanted, expect } = attempt.settings;
  const wire = await attempt.dial();
  attempt.awaiting("connected, but got no HTTP response");
  // A server may answer without reading the whole request.
  writeAll(wire, request(attempt)).catch(ignore);
  const [head, rest] = await readHead(wire, "response");
  const { start: [, code, reason], headers } = head;
  const status = /^\d{3}$/.test(code) ? attempt.facts.status = Number(code) : NaN;
  const got = `got ${attempt.excerpt(`${code} ${reason}`)}`.trimEnd();
  if (!wanted.ranges.some(([first, last]) => status >= first && status <= last)) {
    throw new Failure(`${got}, wanted ${wanted.shown}`);
  }
  if (!expect) return { detail: got };

  const encoding = headers.get("content-encoding") ?? "identity";
  if (encoding.toLowerCase() !== "identity") {
    const why = `--expect cannot read a body in ${attempt.excerpt(encoding)}`;
    throw new Failure(`${got}, but ${why}`, UNJUDGED);
  }
  attempt.onTimeout = () => mismatch(attempt, expect, new Uint8Array(0));
  const body = bodyOf(head, attempt.adopt(wireEndpoint(rest, "TCP")).incoming);
  return { detail: `${got}, ${await readUntilMatch(attempt, expect, body, "joined")}` };
};

export function readUrl(url: Url): CheckTarget {
  const { kind, name, authority, user, password, secrets } = url;
  const address = ipAddress(url, hostAndPort(url));
  // The URL parser percent-encodes whatever could break the request line.
  const { pathname, search } = new URL(`http://host${url.path}${url.query}`);
  const shown = url.path || url.query ? pathname + withoutSecretParameters(search) : "";
  secrets.push(...secretParameters(search));
  if (user !== undefined) secrets.push(encode(`${user}:${password ?? ""}`).toBase64());
  const label = `${name}://${authority}${shown}`;
  return { kind, label, address, path: pathname + search, user, password, secrets };
}
