// CONNECT and DISCONNECT in MQTT 3.1.1 (sections 3.1, 3.2 and 3.14), which brokers of version 5
// speak too. The session is a clean one under a name of its own, so no client is pushed out.
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import type { Probe } from "../attempts/attempt.ts";
import { counted, uint16 } from "../exchange/binary.ts";
import type { CheckTarget } from "../model.ts";
import { loggedIn, NO_LOGIN_GIVEN, notLoggedIn } from "./login/verdict.ts";

const [CONNECT, CONNACK, DISCONNECT] = [0x10, 0x20, 0xe0];
const [LEVEL, CLEAN_SESSION, HAS_PASSWORD, HAS_USER] = [4, 0x02, 0x40, 0x80];
const KEEP_ALIVE_SECONDS = 60;
const [ACCEPTED, UNAVAILABLE] = [0, 3];
/** The other return codes. Each shows a broker that is up. */
const REFUSALS: Record<number, string> = {
  1: "not in MQTT 3.1.1",
  2: "the client's name was refused",
};

/** Seven bits a byte, the lowest first. */
const lengthOf = (count: number): number[] =>
  count < 0x80 ? [count] : [count & 0x7f | 0x80, ...lengthOf(count >> 7)];

function connect({ user, password }: CheckTarget): Uint8Array {
  const login = user === undefined ? [] : password === undefined ? [user] : [user, password];
  const flags = CLEAN_SESSION | (login.length > 0 ? HAS_USER : 0) |
    (login.length > 1 ? HAS_PASSWORD : 0);
  const name = `netrex${crypto.getRandomValues(new Uint8Array(8)).toHex()}`;
  const body = concat([
    ...[counted("MQTT", uint16), Uint8Array.of(LEVEL, flags), uint16(KEEP_ALIVE_SECONDS)],
    ...[name, ...login].map((text) => counted(text, uint16)),
  ]);
  return concat([Uint8Array.of(CONNECT, ...lengthOf(body.length)), body]);
}

export const probe: Probe = async (attempt) => {
  const connection = await attempt.connect();
  const { incoming } = connection;
  connection.post(connect(attempt.target));
  const start = await incoming.peek(1);
  const [, length, flags, code] = start[0] === CONNACK ? await incoming.peek(4) : [];
  if (!(length >= 2 && length <= 3 && flags === 0 && (code <= 5 || code === 0x84))) {
    throw attempt.wrongProtocol("MQTT", start);
  }
  if (code === UNAVAILABLE) throw new Failure("not ready: the broker is unavailable");
  if (code === ACCEPTED) {
    await connection.send(Uint8Array.of(DISCONNECT, 0));
    const { requireLogin } = attempt.settings;
    return requireLogin ? loggedIn(attempt.target.user) : { detail: "accepting clients" };
  }
  const other = REFUSALS[code === 0x84 ? 1 : code];
  if (other) return notLoggedIn(attempt, other, other);
  return attempt.target.user === undefined
    ? notLoggedIn(attempt, "login required", NO_LOGIN_GIVEN)
    : notLoggedIn(attempt, "the URL's login was refused", "the broker refused it");
};
