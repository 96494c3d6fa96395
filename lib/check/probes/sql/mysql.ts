// The connection phase of MySQL and MariaDB. The greeting alone would show that the server is up,
// but a host that hangs up on it `max_connect_errors` times is locked out, its application too. And
// a server that is full says so only after a login that succeeds.
import { concat } from "../../../base/bytes.ts";
import { Failure } from "../../../base/errors.ts";
import { encode } from "../../../base/text.ts";
import { type Wire, writeAll } from "../../../base/wire.ts";
import { ERROR, OK, packet } from "../../../protocols/mysql/packets.ts";
import type { Attempt, Probe } from "../../attempts/attempt.ts";
import { textOf, viewOf } from "../../exchange/binary.ts";
import type { CheckTarget, ProbeSettings } from "../../model.ts";
import { loginMethod, NATIVE } from "./mysql_login.ts";
import {
  AUTH_SWITCH,
  errorIn,
  judgeGreeting,
  MAX_PACKET,
  MORE_DATA,
  NOT_READY,
  readPacket,
} from "./mysql_packets.ts";
import { noteUntestedLogin } from "../login/verdict.ts";

export { readUrl } from "./mysql_url.ts";

const COM_QUIT = 0x01;
/** CLIENT_LONG_PASSWORD, CLIENT_PROTOCOL_41, CLIENT_SECURE_CONNECTION and CLIENT_PLUGIN_AUTH. */
const CAPABILITIES = 0x1 | 0x200 | 0x8000 | 0x80000;
const UTF8MB4 = 45;
const MAX_LOGIN_ROUNDS = 8;
const HOST_NOT_PRIVILEGED = 1130;
/** The account has as many connections as it may. */
const ACCOUNT_FULL = [1203, 1226];
/** A name that no real account can be locked for. */
const NOBODY = "netrex";

/** Their login is not tried again, as each refusal counts toward locking the account. */
const refusedLogins = new WeakSet<CheckTarget>();

/** A HandshakeResponse41. */
function response(user: string, proof: Uint8Array): Uint8Array {
  const fixed = new Uint8Array(32);
  viewOf(fixed).setUint32(0, CAPABILITIES, true);
  viewOf(fixed).setUint32(4, MAX_PACKET, true);
  fixed[8] = UTF8MB4;
  return concat([
    fixed,
    encode(`${user}\0`),
    Uint8Array.of(proof.length),
    proof,
    encode(`${NATIVE}\0`),
  ]);
}

/** Gives the server's error, if it refuses. */
async function logIn(
  attempt: Attempt,
  wire: Wire,
  nonce: Uint8Array,
  user: string,
  password: string,
) {
  let method = loginMethod(NATIVE, password);
  await writeAll(wire, packet(1, response(user, (await method(nonce))!)));
  for (let round = 0; round < MAX_LOGIN_ROUNDS; round++) {
    const { sequence, payload } = await readPacket(attempt, wire);
    if (payload[0] === ERROR) return errorIn(attempt, payload);
    if (payload[0] === OK) return void await writeAll(wire, packet(0, Uint8Array.of(COM_QUIT)));
    let data = payload.subarray(payload[0] === MORE_DATA ? 1 : 0);
    if (payload[0] === AUTH_SWITCH) {
      const end = payload.indexOf(0);
      method = loginMethod(textOf(payload.subarray(1, end)), password);
      data = payload.subarray(end + 1);
    }
    const answer = await method(data);
    if (answer) await writeAll(wire, packet(sequence + 1, answer));
  }
  throw new Failure(`the login did not end in ${MAX_LOGIN_ROUNDS} rounds`, "EPROTO");
}

const loadDriver = () => import("./mysql_query.ts");

export const preload = ({ query, requireLogin }: ProbeSettings) =>
  (query || requireLogin) && loadDriver();

export const probe: Probe = async (attempt) => {
  const { target, settings: { query, requireLogin } } = attempt;
  if (query || requireLogin) return await (await loadDriver()).logIn(attempt);
  const wire = await attempt.dial();
  const { payload } = await readPacket(attempt, wire);
  if (payload[0] === ERROR && errorIn(attempt, payload).code === HOST_NOT_PRIVILEGED) {
    attempt.facts.login = "refused";
    return { detail: `accepting clients (${errorIn(attempt, payload).text})` };
  }
  const { version, nonce } = judgeGreeting(attempt, payload);

  attempt.awaiting("it greeted, but did not answer a login");
  const user = refusedLogins.has(target) ? undefined : target.user;
  const error = await logIn(attempt, wire, nonce, user ?? NOBODY, user && target.password || "");
  if (error && [...NOT_READY, ...ACCOUNT_FULL].includes(error.code)) {
    throw new Failure(`not ready: ${error.text}`);
  }
  if (error && user) refusedLogins.add(target);
  // A login that works says nothing of the database, and a guarded one was not sent.
  noteUntestedLogin(attempt, target.user ? target.database : target.secrets.some(Boolean));
  if (refusedLogins.has(target)) attempt.facts.login = "refused";
  const note = refusedLogins.has(target) ? ", the URL's login was refused" : "";
  return { detail: `accepting clients (${version}${note})` };
};
