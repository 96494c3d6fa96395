// The packets of MySQL and MariaDB ("Client/Server Protocol" in MySQL's source documentation).
import { concat } from "../../base/bytes.ts";
import type { Fields } from "../fields.ts";
import { utf8 } from "../text.ts";

export const [OK, GREETING, EOF, ERROR] = [0x00, 0x0a, 0xfe, 0xff];
/** A packet of this length goes on in the next. */
export const FULL_PACKET = 0xffffff;

export const CAPABILITIES = {
  database: 1 << 3,
  compress: 1 << 5,
  ssl: 1 << 11,
  lengthEncodedPassword: 1 << 21,
  deprecateEof: 1 << 24,
  zstd: 1 << 26,
  queryAttributes: 1 << 27,
} as const;

export function packet(sequence: number, payload: Uint8Array): Uint8Array {
  return concat([
    Uint8Array.of(payload.length, payload.length >> 8, payload.length >> 16, sequence),
    payload,
  ]);
}

/** Of the packet whose four-byte header is at `at`. */
export function payloadLength(bytes: Uint8Array, at = 0): number {
  return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16;
}

export function lengthEncoded(fields: Fields): number {
  const first = fields.littleEndian(1);
  return first < 0xfc ? first : fields.littleEndian([2, 3, 8, 0][first - 0xfc]);
}

export function parseError(payload: Uint8Array): { code: number; message: string } {
  const message = utf8(payload.subarray(3)).replace(/^#\w{5}/, "");
  return { code: payload[1] | payload[2] << 8, message };
}

/** Nothing if it is no greeting. */
export function parseGreeting(payload: Uint8Array) {
  const end = payload.indexOf(0);
  if (payload[0] !== GREETING || end < 0) return undefined;
  // After the version: the connection's id, 8 bytes of the nonce, a filler, half of the
  // capabilities, 3 bytes, their other half, 11 more bytes, and the rest of the nonce.
  const rest = payload.subarray(end + 1);
  return {
    // MariaDB before 11 puts 5.5.5- in front, for the sake of old replicas.
    version: utf8(payload, 1, end).replace(/^5\.5\.5-(?=\d)/, ""),
    nonce: concat([rest.subarray(4, 12), rest.subarray(31, 43)]),
    capabilities: rest[13] | rest[14] << 8 | rest[18] << 16 | rest[19] << 24,
  };
}
