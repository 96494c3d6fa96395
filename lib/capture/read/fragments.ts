// Puts IP fragments together again: a UDP datagram longer than the link's MTU travels as several.
import type { IpPacket } from "./ip_packet.ts";

interface Puzzle {
  readonly began: number;
  readonly header: Pick<IpPacket, "from" | "to" | "protocol">;
  /** What was captured of each fragment, by its offset. */
  readonly parts: Map<number, Uint8Array>;
  captured: number;
  /** Known once the last fragment has come. */
  length?: number;
}

const MAX_PUZZLES = 256;
const MAX_PAYLOAD = 65_535;
/** Identifiers come round again, so a host gives up after about this long as well. */
const PATIENCE_MS = 30_000;

export class Fragments {
  readonly #puzzles = new Map<string, Puzzle>();

  /** `take` gets each packet. One that lacks a fragment is cut off where that would begin. */
  constructor(readonly take: (packet: IpPacket) => void) {}

  add({ from, to, protocol, bytes, length, fragment }: IpPacket, time: number): void {
    const { id, offset, isLast } = fragment!;
    const key = `${from}${to}${protocol} ${id}`;
    if (time - (this.#puzzles.get(key)?.began ?? time) > PATIENCE_MS) this.#release(key);
    const puzzle: Puzzle = this.#puzzles.get(key) ??
      { began: time, header: { from, to, protocol }, parts: new Map(), captured: 0 };
    this.#puzzles.set(key, puzzle);
    if (!puzzle.parts.has(offset)) {
      puzzle.parts.set(offset, bytes.slice());
      puzzle.captured += bytes.length;
    }
    if (isLast) puzzle.length = Math.min(offset + length, MAX_PAYLOAD);
    if (puzzle.captured >= (puzzle.length ?? MAX_PAYLOAD)) this.#release(key);
    else if (this.#puzzles.size > MAX_PUZZLES) this.#release(this.#puzzles.keys().next().value!);
  }

  finish(): void {
    for (const key of this.#puzzles.keys()) this.#release(key);
  }

  #release(key: string): void {
    const { header, parts, captured, length = MAX_PAYLOAD } = this.#puzzles.get(key)!;
    this.#puzzles.delete(key);
    const bytes = new Uint8Array(captured);
    let filled = 0;
    for (const [offset, part] of [...parts].sort(([a], [b]) => a - b)) {
      if (offset > filled) break;
      bytes.set(part, offset);
      filled = Math.max(filled, offset + part.length);
    }
    this.take({ ...header, bytes: bytes.subarray(0, Math.min(filled, length)), length });
  }
}
