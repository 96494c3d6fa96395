// The values of a prepared statement or of a query's attributes, as text.
import { Fields, hex } from "../fields.ts";
import { utf8 } from "../text.ts";
import { lengthEncoded } from "./packets.ts";

const [FLOAT, DOUBLE, NULL, TIMESTAMP, DATE, TIME, DATETIME] = [4, 5, 6, 7, 10, 11, 12];
const INTEGER_SIZES: Record<number, number> = { 1: 1, 2: 2, 3: 4, 8: 8, 9: 4, 13: 2 };
const UNSIGNED = 0x8000;

export interface Bindings {
  /** A client sends them once, and again only when they change. */
  types: number[];
  /** The parameters whose values were sent ahead, in packets of their own. */
  readonly sentAhead?: Set<number>;
}

const padded = (value: number, width = 2) => String(value).padStart(width, "0");

function clock(fields: Fields, days = 0): string {
  const [hours, minutes, seconds, micro] = [1, 1, 1, 4].map((size) => fields.littleEndian(size));
  const time = [days * 24 + hours, minutes, seconds].map((each) => padded(each)).join(":");
  return micro ? `${time}.${padded(micro, 6)}` : time;
}

function readValue(fields: Fields, typeAndSign: number): string | null {
  const type = typeAndSign & 0xff;
  if (type === NULL) return null;
  const size = INTEGER_SIZES[type] ?? (type === FLOAT ? 4 : type === DOUBLE ? 8 : undefined);
  const bytes = fields.take(size ?? lengthEncoded(fields));
  if (size && bytes.length < size) return "";
  const [view, parts] = [new DataView(bytes.buffer, bytes.byteOffset), new Fields(bytes)];
  if (type === FLOAT) return String(Number(view.getFloat32(0, true).toPrecision(7)));
  if (type === DOUBLE) return String(view.getFloat64(0, true));
  if (size) {
    const value = bytes.reduceRight((sum, byte) => sum << 8n | BigInt(byte), 0n);
    return String(typeAndSign & UNSIGNED ? value : BigInt.asIntN(size * 8, value));
  }
  if (type === TIME) {
    return (parts.littleEndian(1) ? "-" : "") + clock(parts, parts.littleEndian(4));
  }
  if (type === DATE || type === DATETIME || type === TIMESTAMP) {
    const date = [2, 1, 1].map((each) => padded(parts.littleEndian(each), each * 2)).join("-");
    return type === DATE ? date : `${date} ${clock(parts)}`;
  }
  const text = utf8(bytes);
  return text.slice(0, -1).includes("\ufffd") || text.includes("\0") ? hex(bytes) : text;
}

/** `fields` stands at the bitmap of nulls. A value that is cut short ends the list, with an ellipsis. */
export function readParameters(
  fields: Fields,
  count: number,
  bindings: Bindings,
  areNamed: boolean,
): (string | null)[] {
  const nulls = fields.take(Math.ceil(count / 8));
  if (fields.littleEndian(1) === 1) {
    for (bindings.types = []; bindings.types.length < count && !fields.isOverrun;) {
      bindings.types.push(fields.littleEndian(2));
      if (areNamed) fields.take(lengthEncoded(fields));
    }
  }
  const values: (string | null)[] = [];
  for (const [index, type] of bindings.types.entries()) {
    if (fields.isOverrun) break;
    const isNull = nulls[index >> 3] >> (index & 7) & 1;
    const value = bindings.sentAhead?.has(index) ? "…" : isNull ? null : readValue(fields, type);
    values.push(fields.isOverrun ? `${value}…` : value);
  }
  return values;
}
