// `version`, in the text protocol. A server with SASL speaks only the binary one, and hangs up on text.
import { concat } from "../../base/bytes.ts";
import { codeOf, Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import type { Attempt, Finding, Probe } from "../attempts/attempt.ts";
import { textOf, uint16, uint32, viewOf } from "../exchange/binary.ts";
import { CLOSED_EARLY } from "../exchange/incoming.ts";
import { loggedIn, NO_LOGIN_GIVEN, noteUntestedLogin, refused } from "./login/verdict.ts";

const [REQUEST, RESPONSE] = [0x80, 0x81];
const [VERSION, LIST_MECHANISMS, AUTHENTICATE] = [0x0b, 0x20, 0x21];
const HEADER_BYTES = 24;
const MAX_BODY = 1024;

/** A server that wants a login takes it as the value of any key. */
async function logInByText(attempt: Attempt): Promise<Finding> {
  const { user, password = "" } = attempt.target;
  if (!user) throw refused(attempt, "login", NO_LOGIN_GIVEN);
  const connection = await attempt.connect();
  const login = `${user} ${password}`;
  connection.post(encode(`set netrex 0 -1 ${encode(login).length}\r\n${login}\r\n`));
  const line = await connection.incoming.line();
  if (line !== "STORED") throw refused(attempt, "login", line);
  return loggedIn(true);
}

async function askInText(attempt: Attempt): Promise<Finding> {
  const { target: { user }, settings: { requireLogin } } = attempt;
  const connection = await attempt.connect();
  // A server of the binary protocol says nothing until it has had as much as a header.
  connection.post(encode("version\r\n".repeat(3)));
  const start = await connection.incoming.peek(1);
  if (!/^[VCSE]/.test(textOf(start))) throw attempt.wrongProtocol("memcached", start);
  const line = await connection.incoming.line();
  if (line.startsWith("VERSION ")) {
    const version = attempt.facts.version = attempt.excerpt(line.slice(8));
    return requireLogin ? loggedIn(false, version) : { detail: `accepting clients (${version})` };
  }
  if (/^CLIENT_ERROR (unauth|auth)/.test(line)) {
    if (requireLogin) return await logInByText(attempt);
    noteUntestedLogin(attempt, user);
    return { detail: "accepting clients (login required)" };
  }
  if (/^(SERVER_)?ERROR ./.test(line)) throw new Failure(`not ready: ${attempt.excerpt(line)}`);
  throw attempt.wrongProtocol("memcached", encode(line));
}

async function askInBinary(attempt: Attempt): Promise<Finding> {
  const connection = await attempt.connect();
  const { incoming } = connection;
  const ask = async (opcode: number, key = "", value = "") => {
    const body = encode(key + value);
    const sizes = [uint16(key.length), uint32(0), uint32(body.length), new Uint8Array(12)];
    connection.post(concat([Uint8Array.of(REQUEST, opcode), ...sizes, body]));
    const start = await incoming.peek(1);
    const header = start[0] === RESPONSE ? viewOf(await incoming.take(HEADER_BYTES)) : undefined;
    if (header?.getUint8(1) !== opcode || header.getUint32(8) > MAX_BODY) {
      throw attempt.wrongProtocol("memcached", start);
    }
    const text = attempt.excerpt(textOf(await incoming.take(header.getUint32(8))));
    return { isOk: header.getUint16(6) === 0, text };
  };
  const { text: version } = await ask(VERSION);
  const { target: { user, password = "" }, settings: { requireLogin } } = attempt;
  if (!requireLogin) {
    noteUntestedLogin(attempt, user);
    return { detail: `accepting clients (${version}, binary protocol)` };
  }
  const offer = await ask(LIST_MECHANISMS);
  if (!offer.isOk) return loggedIn(false, version);
  if (!user) throw refused(attempt, "login", NO_LOGIN_GIVEN);
  if (!offer.text.includes("PLAIN")) {
    throw refused(attempt, "login", "the server does not offer PLAIN");
  }
  const { isOk, text } = await ask(AUTHENTICATE, "PLAIN", `\0${user}\0${password}`);
  if (!isOk) throw refused(attempt, "login", text);
  return loggedIn(true, version);
}

export const probe: Probe = (attempt) =>
  askInText(attempt).catch((error) => {
    if (codeOf(error) !== CLOSED_EARLY) throw error;
    return askInBinary(attempt);
  });
