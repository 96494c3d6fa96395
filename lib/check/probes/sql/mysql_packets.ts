// The packets of MySQL's connection phase.
import { concat } from "../../../base/bytes.ts";
import { Failure } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";
import type { Attempt } from "../../attempts/attempt.ts";
import { textOf } from "../../exchange/binary.ts";
import { notSpoken, readBytes } from "../../exchange/wire_lines.ts";

export const [OK, MORE_DATA, AUTH_SWITCH, ERROR] = [0x00, 0x01, 0xfe, 0xff];
export const MAX_PACKET = 1 << 14;
/** Too many connections, shutting down, offline mode, and this host is blocked. */
export const NOT_READY = [1040, 1053, 3032, 1129];
const GREETING = 0x0a;
const CLIENT_SSL = 0x800;

export function packet(sequence: number, payload: Uint8Array): Uint8Array {
  return concat([
    Uint8Array.of(payload.length, payload.length >> 8, payload.length >> 16, sequence),
    payload,
  ]);
}

export async function readPacket(attempt: Attempt, wire: Wire) {
  const header = await readBytes(wire, 4);
  const [low, middle, high, sequence] = header;
  const length = high << 16 | middle << 8 | low;
  if (length === 0 || length > MAX_PACKET) throw await notSpoken(attempt, "MySQL", wire, header);
  return { sequence, payload: await readBytes(wire, length) };
}

export function errorIn(attempt: Attempt, payload: Uint8Array) {
  const code = payload[1] | payload[2] << 8;
  return {
    code,
    text: `${attempt.excerpt(textOf(payload.subarray(3)).replace(/^#\w{5}/, ""))}, error ${code}`,
  };
}

export function parseGreeting(attempt: Attempt, payload: Uint8Array) {
  if (payload[0] === ERROR) throw new Failure(`not ready: ${errorIn(attempt, payload).text}`);
  const end = payload.indexOf(0);
  if (payload[0] !== GREETING || end < 0) throw attempt.wrongProtocol("MySQL", payload);
  // MariaDB before 11 puts 5.5.5- in front, for the sake of old replicas.
  const version = attempt.facts.version = attempt.excerpt(textOf(payload.subarray(1, end))).replace(
    /^5\.5\.5-(?=\d)/,
    "",
  );
  // After the version: the connection's id, 8 bytes of the nonce, a filler, the capabilities, 16
  // more bytes, and the rest of the nonce.
  const rest = payload.subarray(end + 1);
  return {
    version,
    nonce: concat([rest.subarray(4, 12), rest.subarray(31, 43)]),
    offersTls: (rest[14] << 8 & CLIENT_SSL) !== 0,
  };
}
