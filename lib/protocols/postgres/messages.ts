// PostgreSQL's messages ("Message Formats" in its manual).
import { concat } from "../../base/bytes.ts";
import { encode } from "../../base/text.ts";
import { Fields } from "../fields.ts";

export const PROTOCOL_3_0 = 3 << 16;
export const [CANCEL_REQUEST, SSL_REQUEST, GSS_REQUEST] = [5678, 5679, 5680]
  .map((low) => 1234 << 16 | low);

/** A connection's first message has no type, only a length and a code. */
export function opening(code: number, text = ""): Uint8Array {
  const message = concat([new Uint8Array(8), encode(text)]);
  const view = new DataView(message.buffer);
  view.setUint32(0, message.length);
  view.setUint32(4, code);
  return message;
}

/** The size of the message whose type is at `at`, with that byte. It needs five bytes. */
export function messageSize(bytes: Uint8Array, at = 0): number {
  return 1 + bytes[at + 1] * 2 ** 24 + (bytes[at + 2] << 16 | bytes[at + 3] << 8 | bytes[at + 4]);
}

/** The body of an ErrorResponse. `state` is the SQLSTATE. */
export function parseError(body: Uint8Array): { state: string; message: string; isFatal: boolean } {
  const fields = new Fields(body);
  const found: Record<string, string> = {};
  for (let field; (field = fields.string());) found[field[0]] ??= field.slice(1);
  const isFatal = /^(FATAL|PANIC)$/.test(found.V ?? found.S);
  return { state: found.C ?? "", message: found.M ?? "", isFatal };
}
