// One HTTP/1.1 request (RFC 9112). `fetch` cannot run on a connection of ours, with its source
// address and proxy, and tells nothing of the certificate.
import { concat } from "../../base/bytes.ts";
import { formatSocketAddress } from "../../base/endpoint.ts";
import { Failure, ignore } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { type Wire, wireEndpoint, writeAll } from "../../base/wire.ts";
import { formatHead, type Head, readHead } from "../../net/http_head.ts";
import type { Header } from "../../net/layer_options.ts";
import { type Attempt, type Probe, UNJUDGED } from "../attempt.ts";
import { mismatch, readUntilMatch } from "../expect.ts";
import { bodyOf } from "../http_body.ts";

const MAX_INTERIM_RESPONSES = 16;

function request({ target, demands: { method, send }, net }: Attempt): Uint8Array {
  const { address: { transport, host, port }, path, user, password = "" } = target;
  const isUsualPort = port === (transport === "tls" ? 443 : 80);
  const authority = formatSocketAddress({ host: host.split("%")[0], port });
  const length = send?.length ?? (["POST", "PUT", "PATCH"].includes(method) ? 0 : undefined);
  const given = net.layers.headers;
  const isGiven = (name: string) => given.some(([own]) => own.toLowerCase() === name.toLowerCase());
  const defaults = {
    "Host": isUsualPort ? authority.replace(/:\d+$/, "") : authority,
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

/** The final response, after any such as 100 Continue and 103 Early Hints. */
async function readResponse(wire: Wire): Promise<[Head, Wire]> {
  for (let interim = 0; interim <= MAX_INTERIM_RESPONSES; interim++) {
    const [head, rest] = await readHead(wire, "response");
    if (!/^10[02-9]$/.test(head.start[1])) return [head, rest];
    wire = rest;
  }
  throw new Failure(`the peer sent more than ${MAX_INTERIM_RESPONSES} interim responses`);
}

export const probe: Probe = async (attempt) => {
  const { status: wanted, expect } = attempt.demands;
  const wire = await attempt.dial();
  attempt.awaiting("connected, but got no HTTP response");
  // A server may answer without reading the whole request.
  writeAll(wire, request(attempt)).catch(ignore);
  const [head, rest] = await readResponse(wire);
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
