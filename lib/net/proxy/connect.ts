// HTTP CONNECT (RFC 9110, section 9.3.6).
import { concat } from "../../base/bytes.ts";
import { formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import { type Header, readHead, statusOf } from "../http/head.ts";
import { fieldBytes } from "../http/message_stream.ts";
import type { Proxy } from "./settings.ts";

/** The header that logs in to an HTTP proxy, if it has a login. */
export function proxyLogin({ login }: Proxy): Header[] {
  const credentials = login && concat([login.user, encode(":"), login.password]).toBase64();
  return credentials ? [["Proxy-Authorization", `Basic ${credentials}`]] : [];
}

export const loginRefusal = ({ login }: Proxy): string =>
  login ? "refused the user name and password" : "wants a user name and password";

/** A proxy's request for a login, which a new connection can answer. */
export class Challenge extends Failure {
  constructor(message: string, readonly answer: Header) {
    super(message);
  }
}

/** Digest is preferred, since it does not show the password. */
async function answerTo(
  challenges: string,
  authority: string,
  proxy: Proxy,
): Promise<Header | undefined> {
  const { digestLogin, schemesIn } = await import("./digest.ts");
  const digest = digestLogin(challenges, authority, proxy.login!);
  if (digest) return ["Proxy-Authorization", digest];
  const takesBasic = schemesIn(challenges).some(([scheme]) => scheme === "basic");
  return takesBasic && proxy.awaitsChallenge ? proxyLogin(proxy)[0] : undefined;
}

/** `answer` is that of an earlier try's `Challenge`. */
export async function httpConnect(
  wire: Wire,
  target: Required<SocketAddress>,
  proxy: Proxy,
  answer?: Header,
): Promise<Wire> {
  const authority = formatSocketAddress(target);
  const login = answer ? [answer] : proxy.awaitsChallenge ? [] : proxyLogin(proxy);
  const headers: Header[] = [["Host", authority], ...login];
  await writeAll(wire, fieldBytes(`CONNECT ${authority} HTTP/1.1`, headers));
  const [head, tunnel] = await readHead(wire, "response", "it");
  const [, status] = head.start;
  if (/^2\d\d$/.test(status)) return tunnel;
  const meaning = status === "407" || status === "401"
    ? loginRefusal(proxy)
    : status.startsWith("5")
    ? "could not reach the target"
    : "refused the request";
  const message = `it ${meaning} (${statusOf(head)})`;
  const challenges = status === "407" && head.headers.get("proxy-authenticate");
  const next = challenges && proxy.login && !answer && await answerTo(challenges, authority, proxy);
  throw next ? new Challenge(message, next) : new Failure(message);
}
