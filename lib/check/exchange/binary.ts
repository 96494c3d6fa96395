// Numbers and strings as binary protocols write them, most significant byte first.
import { concat } from "../../base/bytes.ts";
import { encode } from "../../base/text.ts";

export const uint16 = (value: number): Uint8Array => Uint8Array.of(value >> 8, value);

export const uint32 = (value: number): Uint8Array =>
  Uint8Array.of(value >> 24, value >> 16, value >> 8, value);

/** Text after its length. */
export function counted(text: string, length: (count: number) => Uint8Array): Uint8Array {
  const bytes = encode(text);
  return concat([length(bytes.length), bytes]);
}

export const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export const textOf = (bytes: Uint8Array): string => new TextDecoder().decode(bytes);
