// The server's side of an HTTP proxy: CONNECT (RFC 9110, section 9.3.6), and the requests for an
// http:// URL that clients send without it (RFC 9112, section 3.2.2).
import { concat } from "../../../base/bytes.ts";
import { causeOf, codeOf } from "../../../base/errors.ts";
import { encode, printable } from "../../../base/text.ts";
import { startingWith, type Wire } from "../../../base/wire.ts";
import { type BodyLength, bodyLengthOf } from "../../../protocols/http/body.ts";
import {
  HeadParser,
  type MessageHead,
  valuesOf,
  withoutHopHeaders,
} from "../../../protocols/http/head.ts";
import { formatHead, type Header, readOneHead } from "../../http/head.ts";
import { headBytes } from "../../http/message_stream.ts";
import type { DigestLogins } from "./digest.ts";
import { endingWithBody } from "./http_body.ts";
import { FORBIDDEN, type LoginCheck, type ProxyRequest, Rejection, targetOf } from "./request.ts";

export interface HttpProxySettings {
  /** Without it, no login is asked for. */
  readonly isLogin?: LoginCheck;
  /** The same logins, if Digest is offered beside Basic. */
  readonly digest?: DigestLogins;
  /** 504 for any target that is not reached, 413 for a long head, and 403 for its own URL. */
  readonly hasNcatStatuses?: boolean;
}

const STATUSES: Record<string, string> = {
  [FORBIDDEN]: "403 Forbidden",
  ETIMEDOUT: "504 Gateway Timeout",
};
const MAX_NCAT_URL = 8192;
/** Meant for the proxy, or written anew by it. */
const NOT_PASSED_ON = /^(host|connection|keep-alive|te|upgrade|proxy-[\w-]+)$/i;

function response(status: string, text: string, headers: Header[] = []): Uint8Array {
  const body = encode(`netrex proxy: ${printable(text)}\n`);
  const head = formatHead(`HTTP/1.1 ${status}`, [
    ...headers,
    ["Content-Type", "text/plain; charset=utf-8"],
    ["X-Content-Type-Options", "nosniff"],
    ["Content-Length", String(body.length)],
    ["Connection", "close"],
  ]);
  return concat([head, body]);
}

const badRequest = (why: string, status = "400 Bad Request") =>
  new Rejection(why, response(status, why));

function basicLogin(header: string): [user: Uint8Array, password: Uint8Array] | undefined {
  try {
    const bytes = Uint8Array.fromBase64(/^basic +(\S+)$/i.exec(header)?.[1] ?? "");
    const colon = bytes.indexOf(0x3a);
    return colon < 0 ? undefined : [bytes.subarray(0, colon), bytes.subarray(colon + 1)];
  } catch {
    return undefined;
  }
}

async function demandLogin(
  head: MessageHead,
  { isLogin, digest }: HttpProxySettings,
): Promise<void> {
  if (!isLogin) return;
  const header = valuesOf(head, "proxy-authorization").join();
  const login = basicLogin(header);
  if (login && await isLogin(...login)) return;
  if (digest?.admits(header, head.method, head.target)) return;
  const reply = response("407 Proxy Authentication Required", "log in to use this proxy", [
    ...digest ? [["Proxy-Authenticate", digest.challenge()] as Header] : [],
    ["Proxy-Authenticate", 'Basic realm="netrex", charset="UTF-8"'],
  ]);
  throw new Rejection(header ? "its login is wrong" : "it gave no login", reply);
}

function parseAuthority(authority: string, usualPort = 0): ProxyRequest["target"] {
  const [, host, port] = /^(\[[^\]]+\]|[^:]+)(?::(\d{0,5}))?$/.exec(authority) ?? [];
  const target = host && targetOf(host, port ? Number(port) : usualPort);
  if (!target) throw badRequest("the request's target is no host and port");
  return target;
}

/** Refuses whatever the target might measure differently. */
function lengthOf(head: MessageHead): BodyLength {
  try {
    return bodyLengthOf(head, "repair");
  } catch {
    throw badRequest("the length of the request's body is unclear");
  }
}

/** The head as the target gets it: with a path for its URL, and nothing that was for the proxy. */
function headForTarget(head: MessageHead, authority: string, path: string): Uint8Array {
  const kept = withoutHopHeaders(head).headers.filter(([name]) => !NOT_PASSED_ON.test(name));
  return headBytes({
    ...head,
    target: path.startsWith("/") ? path : `/${path}`,
    headers: [["Host", authority], ...kept, ["Connection", "close"]],
  });
}

export async function acceptHttp(client: Wire, settings: HttpProxySettings): Promise<ProxyRequest> {
  const { hasNcatStatuses } = settings;
  const unreached = hasNcatStatuses ? STATUSES.ETIMEDOUT : "502 Bad Gateway";
  const refusal = (error: unknown) =>
    response(STATUSES[codeOf(error) ?? ""] ?? unreached, causeOf(error));
  const [head, rest] = await readOneHead(client, new HeadParser("request", "repair"), "it")
    .catch((error) => {
      if (hasNcatStatuses && codeOf(error) === "EMSGSIZE") {
        throw badRequest(causeOf(error), "413 Content Too Large");
      }
      throw /^(EPROTO|EMSGSIZE)$/.test(codeOf(error) ?? "") ? badRequest(causeOf(error)) : error;
    });
  const { method, target: url, version } = head;
  if (!/^1\.[01]$/.test(version)) throw badRequest("the request is not HTTP/1.0 or 1.1");
  if (hasNcatStatuses && url.length > MAX_NCAT_URL) {
    throw badRequest("the request's target is too long", "414 URI Too Long");
  }
  await demandLogin(head, settings);
  if (method === "CONNECT") {
    const grant = () => formatHead("HTTP/1.1 200 Connection established", []);
    return { protocol: "HTTP", target: parseAuthority(url), wire: rest, grant, refusal };
  }
  const [, authority, path] = /^http:\/\/([^/?#]*)([!-~\x80-\xff]*)$/i.exec(url) ?? [];
  if (!authority) throw badRequest("this is a proxy, which takes CONNECT or a whole http:// URL");
  const target = parseAuthority(authority, 80);
  if (hasNcatStatuses && target.host === client.local.host && target.port === client.local.port) {
    throw badRequest("the request is for this proxy itself", STATUSES[FORBIDDEN]);
  }
  const body = endingWithBody(rest, lengthOf(head));
  const wire = startingWith(headForTarget(head, authority, path), body);
  return { protocol: "HTTP", target, wire, grant: () => new Uint8Array(), refusal };
}
