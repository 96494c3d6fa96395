// The pcapng format: sections of blocks, each section with its own byte order and interfaces.
import { Failure } from "../../base/errors.ts";
import { bytesAt, Damage, type Format, type Frame, MAX_PACKET } from "./frames.ts";
import {
  BLOCK,
  BYTE_ORDER_MAGIC,
  interfaceNameOf,
  type Leg,
  LEGS,
  OPTION,
  padded,
} from "../numbers.ts";

interface Interface {
  readonly linkType: number;
  readonly snapshotLength: number;
  ticksPerMs: number;
  offsetMs: number;
  leg?: Leg;
}

const EMPTY_BLOCK = 12;
const LEAST_LENGTHS = new Map<number, number>([
  [BLOCK.section, 28],
  [BLOCK.interface, 20],
  [BLOCK.simplePacket, 16],
  [BLOCK.obsoletePacket, 32],
  [BLOCK.packet, 32],
]);
/** Blocks of names or of TLS secrets can be far longer than a packet. */
const MAX_BLOCK = 16 << 20;
const MAX_INTERFACES = 1 << 16;

export class Pcapng implements Format {
  #littleEndian = true;
  #interfaces: Interface[] = [];
  #lastTime = 0;

  /** Nothing unless the first four bytes are those of a pcapng file. */
  static recognize(view: DataView): Pcapng | undefined {
    return view.getUint32(0) === BLOCK.section ? new Pcapng() : undefined;
  }

  measure(view: DataView, at: number, available: number): number {
    if (available < EMPTY_BLOCK) return EMPTY_BLOCK;
    const type = view.getUint32(at, this.#littleEndian);
    if (type === BLOCK.section) {
      this.#littleEndian = view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC;
      if (view.getUint32(at + 8, this.#littleEndian) !== BYTE_ORDER_MAGIC) {
        throw new Damage("a section has no byte-order mark");
      }
    }
    const length = view.getUint32(at + 4, this.#littleEndian);
    const least = LEAST_LENGTHS.get(type);
    const most = least ? MAX_PACKET : MAX_BLOCK;
    if (length < (least ?? EMPTY_BLOCK) || length > most || length % 4 !== 0) {
      throw new Damage(`a block claims to be ${length} bytes long`);
    }
    return length;
  }

  read(view: DataView, at: number, length: number): Frame | undefined {
    const little = this.#littleEndian;
    const end = at + length - 4;
    if (view.getUint32(end, little) !== length) {
      throw new Damage("the lengths at the two ends of a block differ");
    }
    switch (view.getUint32(at, little)) {
      case BLOCK.packet:
        return this.#packet(view, at, end, view.getUint32(at + 8, little));
      case BLOCK.obsoletePacket:
        return this.#packet(view, at, end, view.getUint16(at + 8, little));
      case BLOCK.simplePacket:
        return this.#simplePacket(view, at, end);
      case BLOCK.interface:
        return void this.#addInterface(view, at, end);
      case BLOCK.section: {
        const version = view.getUint16(at + 12, little);
        if (version !== 1) throw new Failure(`pcapng version ${version} is unknown`);
        this.#interfaces = [];
      }
    }
  }

  #addInterface(view: DataView, start: number, end: number): void {
    const little = this.#littleEndian;
    const added: Interface = {
      linkType: view.getUint16(start + 8, little),
      snapshotLength: view.getUint32(start + 12, little) || Infinity,
      ticksPerMs: 1e3,
      offsetMs: 0,
    };
    if (this.#interfaces.push(added) > MAX_INTERFACES) {
      throw new Failure(`it describes more than ${MAX_INTERFACES} interfaces`);
    }
    for (let at = start + 16; at < end;) {
      const [code, size] = [view.getUint16(at, little), view.getUint16(at + 2, little)];
      if (code === OPTION.end) break;
      at += 4;
      if (at + size > end) throw new Damage("an option is longer than its block");
      if (code === OPTION.timeResolution && size === 1) {
        const exponent = view.getUint8(at);
        added.ticksPerMs = (exponent & 0x80 ? 2 : 10) ** (exponent & 0x7f) / 1000;
      } else if (code === OPTION.timeOffset && size === 8) {
        added.offsetMs = Number(view.getBigInt64(at, little)) * 1000;
      } else if (code === OPTION.interfaceName) {
        const name = new TextDecoder().decode(bytesAt(view, at, size));
        added.leg = LEGS.find((leg) => interfaceNameOf(leg) === name);
      }
      at += padded(size);
    }
  }

  #interface(id: number): Interface {
    if (id < this.#interfaces.length) return this.#interfaces[id];
    throw new Damage(`a packet names interface ${id}, which was not described`);
  }

  #packet(view: DataView, at: number, end: number, interfaceId: number): Frame {
    const little = this.#littleEndian;
    const { linkType, ticksPerMs, offsetMs, leg } = this.#interface(interfaceId);
    const ticks = view.getUint32(at + 12, little) * 2 ** 32 + view.getUint32(at + 16, little);
    return {
      linkType,
      time: this.#lastTime = ticks / ticksPerMs + offsetMs,
      bytes: dataAt(view, at + 28, view.getUint32(at + 20, little), end),
      length: view.getUint32(at + 24, little),
      leg,
    };
  }

  /** It has no time of its own. */
  #simplePacket(view: DataView, at: number, end: number): Frame {
    const { linkType, snapshotLength, leg } = this.#interface(0);
    const length = view.getUint32(at + 8, this.#littleEndian);
    const bytes = dataAt(view, at + 12, Math.min(length, snapshotLength), end);
    return { linkType, time: this.#lastTime, bytes, length, leg };
  }
}

function dataAt(view: DataView, at: number, length: number, end: number): Uint8Array {
  if (at + length <= end) return bytesAt(view, at, length);
  throw new Damage(`a packet claims ${length} bytes, more than its block holds`);
}
