// The server's side of SOCKS5 (RFC 1928, with the passwords of RFC 1929).
import type { SocketAddress } from "../../../base/endpoint.ts";
import { codeOf } from "../../../base/errors.ts";
import { formatIp, parseIp } from "../../../base/ip.ts";
import { readExactly, type Wire, writeAll } from "../../../base/wire.ts";
import { CONNECT, IPV4, IPV6, NAME, NO_LOGIN, PASSWORD_LOGIN } from "../socks.ts";
import { FORBIDDEN, type LoginCheck, type ProxyRequest, Rejection, targetOf } from "./request.ts";

const NO_METHOD = 0xff;
const [SUCCEEDED, GENERAL_FAILURE, BAD_COMMAND, BAD_ADDRESS_TYPE] = [0, 1, 7, 8];
const REPLIES: Record<string, number> = {
  [FORBIDDEN]: 2,
  ENETUNREACH: 3,
  EHOSTUNREACH: 4,
  ENOTFOUND: 4,
  EAI_AGAIN: 4,
  ECONNREFUSED: 5,
  ETIMEDOUT: 6,
};

function reply(code: number, bound?: SocketAddress): Uint8Array {
  const [ip, port] = [parseIp(bound?.host ?? "") ?? new Uint8Array(4), bound?.port ?? 0];
  return Uint8Array.of(5, code, 0, ip.length === 4 ? IPV4 : IPV6, ...ip, port >> 8, port & 0xff);
}

function receive(wire: Wire, size: number): Promise<Uint8Array> {
  return readExactly(wire, size, "it closed in the middle of its SOCKS5 request");
}

async function receiveCounted(wire: Wire): Promise<Uint8Array> {
  return await receive(wire, (await receive(wire, 1))[0]);
}

async function logIn(wire: Wire, isLogin: LoginCheck | undefined): Promise<void> {
  await receive(wire, 1);
  const methods = await receiveCounted(wire);
  // Some clients that have a password offer nothing else, even to a server that needs none.
  const usable = isLogin ? [PASSWORD_LOGIN] : [NO_LOGIN, PASSWORD_LOGIN];
  const method = usable.find((each) => methods.includes(each));
  if (method === undefined) {
    const why = isLogin ? "it gave no login" : "it offered no usable way to log in";
    throw new Rejection(why, Uint8Array.of(5, NO_METHOD));
  }
  await writeAll(wire, Uint8Array.of(5, method));
  if (method === NO_LOGIN) return;
  const denied = Uint8Array.of(1, 1);
  if ((await receive(wire, 1))[0] !== 1) throw new Rejection("its login is garbled", denied);
  const [user, password] = [await receiveCounted(wire), await receiveCounted(wire)];
  if (isLogin && !await isLogin(user, password)) throw new Rejection("its login is wrong", denied);
  await writeAll(wire, Uint8Array.of(1, 0));
}

async function receiveHost(wire: Wire, kind: number): Promise<string> {
  if (kind === NAME) return new TextDecoder().decode(await receiveCounted(wire));
  if (kind === IPV4 || kind === IPV6) return formatIp(await receive(wire, kind === IPV4 ? 4 : 16));
  throw new Rejection(`it used the unknown address type ${kind}`, reply(BAD_ADDRESS_TYPE));
}

export async function acceptSocks5(wire: Wire, isLogin?: LoginCheck): Promise<ProxyRequest> {
  await logIn(wire, isLogin);
  const [version, command, , kind] = await receive(wire, 4);
  if (version !== 5) throw new Rejection("its request is garbled", reply(GENERAL_FAILURE));
  const host = await receiveHost(wire, kind);
  const [high, low] = await receive(wire, 2);
  if (command !== CONNECT) {
    throw new Rejection("it asked for BIND or UDP, and only CONNECT is served", reply(BAD_COMMAND));
  }
  const target = targetOf(host, high << 8 | low);
  if (!target) throw new Rejection("its target is no host and port", reply(GENERAL_FAILURE));
  return {
    protocol: "SOCKS5",
    target,
    wire,
    grant: (local) => reply(SUCCEEDED, local),
    refusal: (error) => reply(REPLIES[codeOf(error) ?? ""] ?? GENERAL_FAILURE),
  };
}
