// The pcap format: a file header, then a short header before each packet.
import { Failure } from "../../base/errors.ts";
import { bytesAt, Damage, type Format, type Frame, MAX_PACKET } from "./frames.ts";

const FILE_HEADER = 24;
const PACKET_HEADER = 16;
/** The magic number gives the unit of the fraction of a second. */
const TICKS_PER_MS = new Map([[0xa1b2c3d4, 1e3], [0xa1b23c4d, 1e6]]);

export class Pcap implements Format {
  #linkType?: number;

  private constructor(readonly littleEndian: boolean, readonly ticksPerMs: number) {}

  /** Nothing unless the first four bytes are those of a pcap file. */
  static recognize(view: DataView): Pcap | undefined {
    for (const littleEndian of [true, false]) {
      const ticksPerMs = TICKS_PER_MS.get(view.getUint32(0, littleEndian));
      if (ticksPerMs) return new Pcap(littleEndian, ticksPerMs);
    }
  }

  measure(view: DataView, at: number, available: number): number {
    if (this.#linkType === undefined) return FILE_HEADER;
    if (available < PACKET_HEADER) return PACKET_HEADER;
    const captured = view.getUint32(at + 8, this.littleEndian);
    if (captured > MAX_PACKET) throw new Damage(`a packet claims to be ${captured} bytes long`);
    return PACKET_HEADER + captured;
  }

  read(view: DataView, at: number, length: number): Frame | undefined {
    const { littleEndian } = this;
    if (this.#linkType === undefined) {
      const version = view.getUint16(at + 4, littleEndian);
      if (version !== 2) throw new Failure(`pcap version ${version} is unknown`);
      // The upper half describes a frame check sequence, which the IP length leaves out anyway.
      this.#linkType = view.getUint32(at + 20, littleEndian) & 0xffff;
      return undefined;
    }
    return {
      linkType: this.#linkType,
      time: view.getUint32(at, littleEndian) * 1000 +
        view.getUint32(at + 4, littleEndian) / this.ticksPerMs,
      bytes: bytesAt(view, at + PACKET_HEADER, length - PACKET_HEADER),
      length: view.getUint32(at + 12, littleEndian),
    };
  }
}
