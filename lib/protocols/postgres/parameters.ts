// The values in a Bind message, as text.
import { type Fields, hex } from "../fields.ts";
import { utf8 } from "../text.ts";

const EPOCH_MS = Date.UTC(2000, 0, 1);

function timestamp(view: DataView): string {
  return new Date(EPOCH_MS + Number(view.getBigInt64(0) / 1000n)).toISOString();
}

type Reader = (view: DataView, bytes: Uint8Array) => unknown;
const text: Reader = (_, bytes) => utf8(bytes);

/** By the type's OID in pg_type. */
const BINARY_FORMATS: Record<number, Reader> = {
  16: (view) => view.getUint8(0) !== 0,
  19: text,
  20: (view) => view.getBigInt64(0),
  21: (view) => view.getInt16(0),
  23: (view) => view.getInt32(0),
  25: text,
  114: text,
  700: (view) => Number(view.getFloat32(0).toPrecision(7)),
  701: (view) => view.getFloat64(0),
  1042: text,
  1043: text,
  1082: (view) => new Date(EPOCH_MS + view.getInt32(0) * 86_400_000).toISOString().slice(0, -14),
  1114: (view) => timestamp(view).slice(0, -1),
  1184: timestamp,
  2950: (_, bytes) => bytes.toHex().replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
  3802: (_, bytes) => utf8(bytes.subarray(1)),
};

function binaryValue(bytes: Uint8Array, type: number): string {
  try {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return String(BINARY_FORMATS[type]?.(view, bytes) ?? hex(bytes));
  } catch {
    // It is too short for its type, or a date such as `infinity`.
    return hex(bytes);
  }
}

/** A count, and that many numbers of `size` bytes. */
export function readList(fields: Fields, size: number): number[] {
  const count = Math.min(fields.bigEndian(2), fields.bytes.length);
  return Array.from({ length: count }, () => fields.bigEndian(size));
}

/** `fields` stands after the two names. A value that is cut short ends the list, with an ellipsis. */
export function readParameters(fields: Fields, types: readonly number[]): (string | null)[] {
  const formats = readList(fields, 2);
  const values: (string | null)[] = [];
  const count = fields.bigEndian(2);
  while (values.length < count && !fields.isOverrun) {
    const [index, length] = [values.length, fields.bigEndian(4) | 0];
    const bytes = fields.take(Math.max(length, 0));
    const value = (formats[index] ?? formats[0]) ? binaryValue(bytes, types[index]) : utf8(bytes);
    values.push(length < 0 ? null : fields.isOverrun ? `${value}…` : value);
  }
  return values;
}
