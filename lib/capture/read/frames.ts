// What the two file formats have in common.
import { Failure } from "../../base/errors.ts";
import type { Leg } from "../numbers.ts";

/** One captured packet. Its bytes are borrowed from the read buffer. */
export interface Frame {
  readonly linkType: number;
  /** In ms since 1970. */
  readonly time: number;
  readonly bytes: Uint8Array;
  /** Its length on the wire, which is more than that of `bytes` if it was cut off. */
  readonly length: number;
  /** Set in a recording that netrex made. */
  readonly leg?: Leg;
}

/** A file is a series of records: headers, blocks and packets. */
export interface Format {
  /** The length of the record at `at`, or a least length if `available` bytes do not tell yet. */
  measure(view: DataView, at: number, available: number): number;
  /** Reads a whole record. */
  read(view: DataView, at: number, length: number): Frame | undefined;
}

/** A record that breaks its format's rules. The file reader adds where it is. */
export class Damage extends Failure {}

/** Twice the largest packet that Linux builds, and four times tcpdump's snapshot length. */
export const MAX_PACKET = 1 << 20;

export function bytesAt(view: DataView, at: number, length: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + at, length);
}
