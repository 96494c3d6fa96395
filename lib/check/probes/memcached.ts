// `version`, in the text protocol. A server with SASL speaks only the binary one, and hangs up on text.
import { codeOf, Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import type { Attempt, Finding, Probe } from "../attempts/attempt.ts";
import { textOf, viewOf } from "../exchange/binary.ts";
import { CLOSED_EARLY } from "../exchange/incoming.ts";

const [REQUEST, RESPONSE, VERSION] = [0x80, 0x81, 0x0b];
const HEADER_BYTES = 24;
const MAX_BODY = 1024;

async function askInText(attempt: Attempt): Promise<Finding> {
  const connection = await attempt.connect();
  // A server of the binary protocol says nothing until it has had as much as a header.
  connection.post(encode("version\r\n".repeat(3)));
  const start = await connection.incoming.peek(1);
  if (!/^[VCSE]/.test(textOf(start))) throw attempt.wrongProtocol("memcached", start);
  const line = await connection.incoming.line();
  if (line.startsWith("VERSION ")) {
    return {
      detail: `accepting clients (${attempt.facts.version = attempt.excerpt(line.slice(8))})`,
    };
  }
  if (/^CLIENT_ERROR (unauth|auth)/.test(line)) {
    return { detail: "accepting clients (login required)" };
  }
  if (/^(SERVER_)?ERROR ./.test(line)) throw new Failure(`not ready: ${attempt.excerpt(line)}`);
  throw attempt.wrongProtocol("memcached", encode(line));
}

async function askInBinary(attempt: Attempt): Promise<Finding> {
  const connection = await attempt.connect();
  const { incoming } = connection;
  connection.post(Uint8Array.of(REQUEST, VERSION, ...new Uint8Array(HEADER_BYTES - 2)));
  const start = await incoming.peek(1);
  const header = start[0] === RESPONSE ? viewOf(await incoming.take(HEADER_BYTES)) : undefined;
  if (header?.getUint8(1) !== VERSION || header.getUint32(8) > MAX_BODY) {
    throw attempt.wrongProtocol("memcached", start);
  }
  const text = attempt.excerpt(textOf(await incoming.take(header.getUint32(8))));
  return { detail: `accepting clients (${text}, binary protocol)` };
}

export const probe: Probe = (attempt) =>
  askInText(attempt).catch((error) => {
    if (codeOf(error) !== CLOSED_EARLY) throw error;
    return askInBinary(attempt);
  });
