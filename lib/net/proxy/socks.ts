// SOCKS5 (RFC 1928, with the passwords of RFC 1929) and SOCKS4a. Each reply is read to its exact
// length, so that what follows it stays in the wire.
import type { SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";
import { readExactly, type Wire, writeAll } from "../../base/wire.ts";
import { notSpoken } from "../handshake.ts";
import type { Proxy } from "./settings.ts";

export const CONNECT = 1;
export const [NO_LOGIN, PASSWORD_LOGIN] = [0, 2];
export const [IPV4, NAME, IPV6] = [1, 3, 4];
const SOCKS4_GRANTED = 90;

const REFUSALS: Record<number, [meaning: string, code?: string]> = {
  1: ["it could not reach the target (general failure)"],
  2: ["its rules do not allow that connection"],
  3: ["it could not reach the target: network is unreachable", "ENETUNREACH"],
  4: ["it could not find or reach the target's host", "EHOSTUNREACH"],
  5: ["it could not reach the target: connection refused", "ECONNREFUSED"],
  6: ["it could not reach the target: timed out", "ETIMEDOUT"],
  7: ["it does not make outgoing connections"],
  8: ["it does not support that kind of address"],
  91: ["it refused the request, or could not reach the target"],
  92: ["it wants an ident server on this host"],
  93: ["it refused the user name"],
};

function refusal(reply: number): Failure {
  return new Failure(...REFUSALS[reply] ?? [`it refused the request with code ${reply}`]);
}

const send = (wire: Wire, bytes: number[]) => writeAll(wire, Uint8Array.from(bytes));
const counted = (bytes: Uint8Array) => [bytes.length, ...bytes];
const portBytes = (port: number) => [port >> 8, port & 0xff];

function receive(wire: Wire, size: number): Promise<Uint8Array> {
  return readExactly(wire, size, "it closed before it had answered; is it of that kind?");
}

async function logIn(wire: Wire, { login }: Proxy): Promise<void> {
  await send(wire, login ? [5, 2, NO_LOGIN, PASSWORD_LOGIN] : [5, 1, NO_LOGIN]);
  const choice = await receive(wire, 2);
  const [version, method] = choice;
  if (version !== 5) throw notSpoken("SOCKS5", choice, "it");
  if (method === NO_LOGIN) return;
  if (!login) throw new Failure("it wants a user name and password");
  if (method !== PASSWORD_LOGIN) throw new Failure("it does not take a user name and password");
  await send(wire, [1, ...counted(login.user), ...counted(login.password)]);
  const [, status] = await receive(wire, 2);
  if (status !== 0) throw new Failure("it refused the user name and password");
}

export async function socks5(
  wire: Wire,
  { host, port }: Required<SocketAddress>,
  proxy: Proxy,
): Promise<Wire> {
  const [ip, name] = [parseIp(host), encode(host)];
  if (name.length > 255) throw new Failure("SOCKS5 takes names of at most 255 bytes");
  await logIn(wire, proxy);
  const address = ip ? [ip.length === 4 ? IPV4 : IPV6, ...ip] : [NAME, ...counted(name)];
  await send(wire, [5, CONNECT, 0, ...address, ...portBytes(port)]);
  const verdict = await receive(wire, 2);
  if (verdict[0] !== 5) throw notSpoken("SOCKS5", verdict, "it");
  if (verdict[1] !== 0) throw refusal(verdict[1]);
  const [, kind] = await receive(wire, 2);
  if (kind !== IPV4 && kind !== IPV6 && kind !== NAME) throw new Failure("its answer is garbled");
  const boundLength = kind === NAME ? (await receive(wire, 1))[0] : kind === IPV4 ? 4 : 16;
  await receive(wire, boundLength + 2);
  return wire;
}

export async function socks4(
  wire: Wire,
  { host, port }: Required<SocketAddress>,
  { login }: Proxy,
): Promise<Wire> {
  const ip = parseIp(host);
  // The address 0.0.0.x means that a name follows, which is also how an IPv6 address can go.
  const isPlain = ip?.length === 4 && (ip[0] | ip[1] | ip[2]) !== 0;
  const [address, name] = isPlain ? [ip, []] : [[0, 0, 0, 1], [...encode(host), 0]];
  await send(wire, [4, CONNECT, ...portBytes(port), ...address, ...login?.user ?? [], 0, ...name]);
  const verdict = await receive(wire, 2);
  if (verdict[0] !== 0 && verdict[0] !== 4) throw notSpoken("SOCKS4", verdict, "it");
  if (verdict[1] !== SOCKS4_GRANTED) throw refusal(verdict[1]);
  await receive(wire, 6);
  return wire;
}
