// An HTTP/1.1 request (RFC 9112). `fetch` cannot run on a connection of ours, with its source
// address and proxy, and tells nothing of the certificate.
import { concat } from "../../../base/bytes.ts";
import { causeOf, codeOf, Failure, ignore } from "../../../base/errors.ts";
import { encode } from "../../../base/text.ts";
import { type Wire, wireEndpoint, writeAll } from "../../../base/wire.ts";
import { formatAddress } from "../../../net/address/address.ts";
import {
  formatHead,
  type Head,
  type Header,
  hostHeader,
  readHead,
} from "../../../net/http/head.ts";
import { loginRefusal, proxyLogin } from "../../../net/proxy/connect.ts";
import { type Proxy, proxyFor, proxyName } from "../../../net/proxy/settings.ts";
import type { Attempt, Probe } from "../../attempts/attempt.ts";
import { mismatch, readUntilMatch } from "../../exchange/expect.ts";
import { bodyOf } from "./http_body.ts";
import { type CheckTarget, type ProbeSettings, usesTls } from "../../model.ts";
import { secretParameters, withoutSecretParameters } from "../../secrets.ts";
import { decoded, hostAndPort, ipAddress, socketFile, type Url } from "../../url.ts";
import { locationOf, Redirects, type Request, shownLocation } from "./redirects.ts";

const loadAssertions = () => import("./http_assertions.ts");

export const preload = ({ expectHeaders, expectJson }: ProbeSettings) =>
  expectHeaders.length + expectJson.length > 0 && loadAssertions();

/** A proxy that forwards the request is given the whole URL (section 3.2.2). */
function formatRequest(request: Request, proxy?: Proxy): Uint8Array {
  const { target, method, headers: given, body: send } = request;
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
    ...Object.fromEntries(proxy ? proxyLogin(proxy) : []),
  };
  const headers = Object.entries(defaults)
    .filter(([name, value]) => value !== undefined && !isGiven(name))
    .map(([name, value]): Header => [name, String(value)]);
  const origin = proxy ? `http://${defaults.Host}` : "";
  const head = formatHead(`${method} ${origin}${path} HTTP/1.1`, [...headers, ...given]);
  return send ? concat([head, send]) : head;
}

type Response = [head: Head, rest: Wire];

const isWanted = ({ status: { ranges } }: ProbeSettings, status: number) =>
  ranges.some(([first, last]) => status >= first && status <= last);

/** With `proxy`, the request is for that proxy to forward. */
async function ask(attempt: Attempt, request: Request, proxy?: Proxy): Promise<Response> {
  const { target } = request;
  const http = usesTls(target) ? undefined : proxy ? "forwarded" : "tunnelled";
  const wire = await attempt.dial(undefined, target, http);
  const silent = proxy ? `the proxy ${proxyName(proxy)} gave` : "connected, but got";
  attempt.awaiting(`${silent} no HTTP response`);
  // A server may answer without reading the whole request.
  writeAll(wire, formatRequest(request, proxy)).catch(ignore);
  return await readHead(wire, "response");
}

async function exchange(attempt: Attempt, request: Request): Promise<Response> {
  const { settings, prepared: { net } } = attempt;
  const { address, socket } = request.target;
  const proxy = proxyFor(net.proxy, { ...address, http: "forwarded" });
  // For `--closed`, only a tunnel tells the target's own failure from the proxy's.
  if (proxy?.kind !== "http" || socket || usesTls(request.target) || settings.closed) {
    return await ask(attempt, request);
  }
  // A proxy's page about an error may repeat the request.
  for (const [, value] of proxyLogin(proxy)) attempt.learntSecrets.add(value.split(" ")[1]);
  if (proxy.login) attempt.learntSecrets.add(new TextDecoder().decode(proxy.login.password));
  const response = await ask(attempt, request, proxy);
  const status = Number(response[0].start[1]);
  if (status === 407) {
    throw new Failure(`proxy ${proxyName(proxy)}: it ${loginRefusal(proxy)} (407)`, "EPROXY");
  }
  if ((status !== 405 && status !== 501) || isWanted(settings, status)) return response;
  // That is how a proxy answers that only makes tunnels.
  return await ask(attempt, request).catch((error) => {
    if (codeOf(error) === "EPROXY") return response;
    throw error;
  });
}

async function judgeBody(attempt: Attempt, [head, rest]: Response): Promise<string[]> {
  const { expect, expectJson } = attempt.settings;
  let body: AsyncIterable<Uint8Array> = bodyOf(
    head,
    attempt.adopt(wireEndpoint(rest, "TCP")).incoming,
  );
  const codings = head.headers.get("content-encoding")?.toLowerCase().split(/[\s,]+/)
    .filter((coding) => coding && coding !== "identity");
  if (codings?.length) {
    body = (await import("./decompress.ts")).decompressed(attempt, body, codings);
  }
  if (expectJson.length === 0) {
    attempt.onTimeout = () => mismatch(attempt, expect!, new Uint8Array(0));
    return [await readUntilMatch(attempt, expect!, body, "joined")];
  }
  attempt.awaiting("the body did not end");
  const { matchJson, wholeBody } = await loadAssertions();
  const bytes = await wholeBody(body);
  if (!expect) return matchJson(attempt, bytes);
  if (!expect.matches(bytes, attempt.timeLeft())) throw mismatch(attempt, expect, bytes);
  return [`matched ${expect.shown}`, ...matchJson(attempt, bytes)];
}

async function judge(attempt: Attempt, response: Response): Promise<string> {
  const { status: wanted, expect, expectJson, expectHeaders } = attempt.settings;
  const [head] = response;
  const [, code, reason] = head.start;
  const status = /^\d{3}$/.test(code) ? attempt.facts.status = Number(code) : NaN;
  const found = [`got ${attempt.excerpt(`${code} ${reason}`)}`.trimEnd()];
  const location = locationOf(head);
  if (location) {
    found.push(`redirects to ${attempt.facts.location = shownLocation(attempt, location)}`);
  }
  if (!isWanted(attempt.settings, status)) {
    throw new Failure(`${found.join(", ")}, wanted ${wanted.shown}`);
  }
  for (const each of expectHeaders) {
    found.push((await loadAssertions()).matchHeader(attempt, head, each));
  }
  if (!expect && expectJson.length === 0) return found.join(", ");
  const matched = await judgeBody(attempt, response).catch((error) => {
    throw location
      ? new Failure(`${found.join(", ")}: ${causeOf(error)}; --follow goes there`, codeOf(error))
      : error;
  });
  return [...found, ...matched].join(", ");
}

export const probe: Probe = async (attempt) => {
  const { target, settings: { method, headers, send, follow } } = attempt;
  let request: Request = { target, method, headers, body: send };
  let response = await exchange(attempt, request);
  if (!follow || !locationOf(response[0])) return { detail: await judge(attempt, response) };

  const redirects = new Redirects(attempt, request);
  const naming = (error: unknown) =>
    new Failure(`redirected to ${redirects.shown}: ${causeOf(error)}`, codeOf(error));
  const failThere = (error: unknown) => Promise.reject(naming(error));
  attempt.explainTimeout = naming;
  for (let location; (location = locationOf(response[0]));) {
    request = redirects.next(request, response[0], location);
    response = await exchange(attempt, request).catch(failThere);
  }
  Object.assign(attempt.facts, { redirects: redirects.count, location: redirects.shown });
  return {
    detail: `redirected to ${redirects.shown}, ${await judge(attempt, response).catch(failThere)}`,
  };
};

export function readUrl(url: Url): CheckTarget {
  const { kind, name, user, password, secrets } = url;
  // As in `http+unix://%2Frun%2Fdocker.sock/info`.
  const named = url.namesSocket && decoded(url.authority).startsWith("/");
  const socket = named
    ? socketFile(decoded(url.authority))
    : url.namesSocket
    ? undefined
    : url.socket;
  const authority = named ? "localhost" : url.authority;
  const address = ipAddress(url, hostAndPort({ ...url, authority }));
  // The URL parser percent-encodes whatever could break the request line.
  const { pathname, search } = new URL(`http://host${url.path}${url.query}`);
  const path = pathname + search;
  const shown = url.path || url.query
    ? withoutSecretParameters(pathname) + withoutSecretParameters(search)
    : "";
  secrets.push(...secretParameters(pathname), ...secretParameters(search));
  if (user !== undefined) secrets.push(encode(`${user}:${password ?? ""}`).toBase64());
  const label = `${name}://${authority}${shown}${socket ? ` (${formatAddress(socket)})` : ""}`;
  return { kind, label, address, socket, path, user, password, secrets, mayUpgrade: url.follows };
}
