// Where everything is in a segment. docs/formats.md describes the same format.
import { equals } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";

const MAGIC = encode("NETREXSM");
const VERSION = 1;
export const HEADER_BYTES = 128;
export const KEY_BYTES = 16;
export const MAX_GUESTS = 255;
/** A guest's entry in the peer table is two of these, one for each of its rings. */
export const CONTROL_BYTES = 128;
/** Rings start on a page, whatever the page size, so that one guest's can be given back. */
const ALIGNMENT = 64 << 10;
const [MIN_RING, MAX_RING] = [ALIGNMENT, 8 << 20];
const [MIN_HEARTBEAT_MS, MAX_HEARTBEAT_MS] = [10, 3_600_000];

/** Offsets in the header. Each number is 32 bits, but the total size is 64. */
export const AT = {
  version: 8,
  headerSize: 12,
  totalSize: 16,
  maxPayload: 24,
  guests: 28,
  ringCapacity: 32,
  tableOffset: 36,
  heartbeat: 40,
  goodbye: 44,
  key: 48,
} as const;

const CHOSEN = ["maxPayload", "guests", "ringCapacity", "tableOffset", "heartbeat"] as const;

export interface Layout extends Readonly<Record<typeof CHOSEN[number], number>> {
  /** Shows the listener that a guest could read this very file. */
  readonly key: Uint8Array;
}

export function newLayout(): Layout {
  return {
    maxPayload: 128 << 10,
    guests: MAX_GUESTS,
    ringCapacity: 1 << 20,
    tableOffset: HEADER_BYTES,
    heartbeat: 10_000,
    key: crypto.getRandomValues(new Uint8Array(KEY_BYTES)),
  };
}

/** Slot N has ring 2N from its guest, and ring 2N + 1 to it. */
export function controlOffset({ tableOffset }: Layout, ring: number): number {
  return tableOffset + ring * CONTROL_BYTES;
}

export function ringOffset(layout: Layout, ring: number): number {
  const first = Math.ceil(controlOffset(layout, 2 * layout.guests) / ALIGNMENT) * ALIGNMENT;
  return first + ring * layout.ringCapacity;
}

export function totalSize(layout: Layout): number {
  return ringOffset(layout, 2 * layout.guests);
}

export function encodeHeader(layout: Layout): Uint8Array {
  const bytes = new Uint8Array(HEADER_BYTES);
  const view = new DataView(bytes.buffer);
  bytes.set(MAGIC);
  view.setUint32(AT.version, VERSION, true);
  view.setUint32(AT.headerSize, HEADER_BYTES, true);
  view.setBigUint64(AT.totalSize, BigInt(totalSize(layout)), true);
  for (const field of CHOSEN) view.setUint32(AT[field], layout[field], true);
  bytes.set(layout.key, AT.key);
  return bytes;
}

export function hasMagic(start: Uint8Array): boolean {
  return equals(start.subarray(0, MAGIC.length), MAGIC);
}

const isWithin = (value: number, min: number, max: number) => value >= min && value <= max;

/** `start` is a copy, which nobody can change once it is checked. All that comes back is in the file. */
export function decodeHeader(start: Uint8Array, fileSize: number): Layout {
  const refuse = (why: string) => new Failure(why, "EPROTO");
  const short = (size: number) => refuse(`the file is too short: ${fileSize} of ${size} bytes`);
  if (start.length >= MAGIC.length && !hasMagic(start)) {
    throw refuse("the file is not a netrex segment");
  }
  if (start.length < HEADER_BYTES) throw short(HEADER_BYTES);
  const view = new DataView(start.buffer, start.byteOffset);
  const number = (field: keyof typeof AT) => view.getUint32(AT[field], true);
  if (number("version") > VERSION) {
    throw refuse(`its format is version ${number("version")}, newer than this netrex's ${VERSION}`);
  }
  const [maxPayload, guests, ringCapacity, tableOffset, heartbeat] = CHOSEN.map(number);
  const key = start.slice(AT.key, AT.key + KEY_BYTES);
  const layout = { maxPayload, guests, ringCapacity, tableOffset, heartbeat, key };
  const isPowerOfTwo = (ringCapacity & (ringCapacity - 1)) === 0;
  const checks = {
    version: number("version") === VERSION,
    "header size": number("headerSize") === HEADER_BYTES,
    "number of guests": isWithin(guests, 1, MAX_GUESTS),
    "ring capacity": isPowerOfTwo && isWithin(ringCapacity, MIN_RING, MAX_RING),
    "largest payload": isWithin(maxPayload, 1, ringCapacity),
    "peer table offset": tableOffset % 64 === 0 && isWithin(tableOffset, HEADER_BYTES, ALIGNMENT),
    "heartbeat interval": isWithin(heartbeat, MIN_HEARTBEAT_MS, MAX_HEARTBEAT_MS),
    "total size": view.getBigUint64(AT.totalSize, true) === BigInt(totalSize(layout)),
  };
  const [wrong] = Object.entries(checks).find(([, holds]) => !holds) ?? [];
  if (wrong) throw refuse(`its header has an impossible ${wrong}`);
  if (fileSize < totalSize(layout)) throw short(totalSize(layout));
  if (number("goodbye") !== 0) throw new Failure("its listener has closed", "ECONNREFUSED");
  return layout;
}
