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
import { endingWithBody } from "./http_body.ts";
import { FORBIDDEN, type LoginCheck, type ProxyRequest, Rejection, targetOf } from "./request.ts";

const STATUSES: Record<string, string> = {
  [FORBIDDEN]: "403 Forbidden",
  ETIMEDOUT: "504 Gateway Timeout",
};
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

const badRequest = (why: string) => new Rejection(why, response("400 Bad Request", why));

function refusal(error: unknown): Uint8Array {
  return response(STATUSES[codeOf(error) ?? ""] ?? "502 Bad Gateway", causeOf(error));
}

function basicLogin(header: string): [user: Uint8Array, password: Uint8Array] | undefined {
  try {
    const bytes = Uint8Array.fromBase64(/^basic +(\S+)$/i.exec(header)?.[1] ?? "");
    const colon = bytes.indexOf(0x3a);
    return colon < 0 ? undefined : [bytes.subarray(0, colon), bytes.subarray(colon + 1)];
  } catch {
    return undefined;
  }
}

async function demandLogin(head: MessageHead, isLogin: LoginCheck): Promise<void> {
  const header = valuesOf(head, "proxy-authorization").join();
  const login = basicLogin(header);
  if (login && await isLogin(...login)) return;
  const reply = response("407 Proxy Authentication Required", "log in to use this proxy", [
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

export async function acceptHttp(client: Wire, isLogin?: LoginCheck): Promise<ProxyRequest> {
  const [head, rest] = await readOneHead(client, new HeadParser("request", "repair"), "it")
    .catch((error) => {
      throw /^(EPROTO|EMSGSIZE)$/.test(codeOf(error) ?? "") ? badRequest(causeOf(error)) : error;
    });
  const { method, target: url, version } = head;
  if (!/^1\.[01]$/.test(version)) throw badRequest("the request is not HTTP/1.0 or 1.1");
  if (isLogin) await demandLogin(head, isLogin);
  if (method === "CONNECT") {
    const grant = () => formatHead("HTTP/1.1 200 Connection established", []);
    return { protocol: "HTTP", target: parseAuthority(url), wire: rest, grant, refusal };
  }
  const [, authority, path] = /^http:\/\/([^/?#]*)([!-~\x80-\xff]*)$/i.exec(url) ?? [];
  if (!authority) throw badRequest("this is a proxy, which takes CONNECT or a whole http:// URL");
  const target = parseAuthority(authority, 80);
  const body = endingWithBody(rest, lengthOf(head));
  const wire = startingWith(headForTarget(head, authority, path), body);
  return { protocol: "HTTP", target, wire, grant: () => new Uint8Array(), refusal };
}
