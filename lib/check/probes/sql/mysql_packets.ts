// The packets of MySQL's connection phase.
import { Failure } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";
import {
  CAPABILITIES,
  ERROR,
  parseError,
  parseGreeting,
  payloadLength,
} from "../../../protocols/mysql/packets.ts";
import type { Attempt } from "../../attempts/attempt.ts";
import { notSpoken, readBytes } from "../../exchange/wire_lines.ts";

export const [MORE_DATA, AUTH_SWITCH] = [0x01, 0xfe];
export const MAX_PACKET = 1 << 14;
/** Too many connections, shutting down, offline mode, and this host is blocked. */
export const NOT_READY = [1040, 1053, 3032, 1129];

export async function readPacket(attempt: Attempt, wire: Wire) {
  const header = await readBytes(wire, 4);
  const [length, sequence] = [payloadLength(header), header[3]];
  if (length === 0 || length > MAX_PACKET) throw await notSpoken(attempt, "MySQL", wire, header);
  return { sequence, payload: await readBytes(wire, length) };
}

export function errorIn(attempt: Attempt, payload: Uint8Array) {
  const { code, message } = parseError(payload);
  return { code, text: `${attempt.excerpt(message)}, error ${code}` };
}

export function judgeGreeting(attempt: Attempt, payload: Uint8Array) {
  if (payload[0] === ERROR) throw new Failure(`not ready: ${errorIn(attempt, payload).text}`);
  const greeting = parseGreeting(payload);
  if (!greeting) throw attempt.wrongProtocol("MySQL", payload);
  const version = attempt.facts.version = attempt.excerpt(greeting.version);
  const offersTls = (greeting.capabilities & CAPABILITIES.ssl) !== 0;
  return { version, nonce: greeting.nonce, offersTls };
}
