// Turns the segments of one TCP connection, repeated and out of order, into the steps of its sides.
import { type Conversation, otherSide, type Side, type StepTaker } from "../conversation.ts";
import { ACK, FIN, RST, SYN } from "../numbers.ts";
import type { Segment } from "./segment.ts";

/** A segment at its place in the stream. */
interface Piece {
  readonly offset: number;
  readonly bytes: Uint8Array;
  readonly isLast: boolean;
  readonly time: number;
  /** How much of the other direction it acknowledges, and so must come after. */
  readonly follows: number;
}

const SIDES: readonly Side[] = ["client", "server"];
const NOTHING = new Uint8Array();
/** Charged for each piece held, which also bounds how many there are. */
const PIECE_COST = 1024;
/** With no SYN to say where data starts, earlier data is awaited for this much capture time. */
const START_WAIT_MS = 3_000;

/** One direction. Offsets count from `origin` and, unlike sequence numbers, do not wrap. */
class Direction {
  /** The first sequence number that was seen or acknowledged. */
  origin?: number;
  /** The offset of the first byte. With no SYN it stays open at first, as earlier data may follow. */
  start?: number;
  sawSyn = false;
  sawPackets = false;
  /** How far it has been passed on. */
  passed = 0;
  /** How far segments reach, and how far acknowledgements do, which count a FIN as well. */
  extent = 0;
  acknowledged = 0;
  sawFin = false;
  finished = false;
  /** Where the first segment that was not captured in full breaks off. */
  cutAt?: number;
  /** Pieces that came early, by offset. */
  held: Piece[] = [];

  offsetOf(seq: number): number {
    return this.extent + (seq - this.origin! - this.extent | 0);
  }

  get length(): number {
    return this.sawFin ? this.extent : Math.max(this.extent, this.acknowledged - 1);
  }

  settle(start = Math.min(this.held[0]?.offset ?? 0, 0)): void {
    if (this.start === undefined) this.start = this.passed = start;
  }

  hold(piece: Piece): void {
    let [low, high] = [0, this.held.length];
    while (low < high) {
      const middle = low + high >> 1;
      if (this.held[middle].offset <= piece.offset) low = middle + 1;
      else high = middle;
    }
    this.held.splice(low, 0, { ...piece, bytes: piece.bytes.slice() });
  }
}

export class TcpStream {
  /** The memory that early pieces take up. */
  heldBytes = 0;
  readonly #directions = { client: new Direction(), server: new Direction() };
  #followsAcks = true;
  #resetTime = 0;

  constructor(readonly conversation: Conversation, readonly take: StepTaker) {}

  get isOver(): boolean {
    const { client, server } = this.#directions;
    return this.conversation.resetBy !== undefined || (client.sawFin && server.sawFin);
  }

  /** Whether an opening SYN belongs here, and is not a new connection between the same ports. */
  isOpenedBy(side: Side, { seq }: Segment): boolean {
    const own = this.#directions[side];
    if (this.isOver) return false;
    return own.origin === undefined || own.offsetOf(seq + 1) === (own.start ?? own.held[0]?.offset);
  }

  add(side: Side, segment: Segment): void {
    const { flags, bytes, length, time } = segment;
    const [own, other] = [this.#directions[side], this.#directions[otherSide(side)]];
    const { conversation } = this;
    own.sawPackets = true;
    if (time - conversation.start > START_WAIT_MS) this.#settleStarts();
    if (flags & RST) {
      if (!this.isOver) [conversation.resetBy, this.#resetTime] = [side, time];
      return;
    }
    const seq = flags & SYN ? segment.seq + 1 >>> 0 : segment.seq;
    if (flags & SYN) {
      own.origin ??= seq;
      own.settle(own.offsetOf(seq));
      own.sawSyn = own.start === own.offsetOf(seq);
    }
    let follows = -Infinity;
    if (flags & ACK) {
      // What a side acknowledges first after its own SYN is the other's SYN.
      if (other.origin === undefined) [other.origin, other.sawSyn] = [segment.ack, own.sawSyn];
      if (other.sawSyn) other.settle();
      follows = other.offsetOf(segment.ack);
      other.acknowledged = Math.max(other.acknowledged, follows);
    }
    if (length === 0 && !(flags & FIN)) return this.#passWhatIsDue();

    own.origin ??= seq;
    const offset = own.offsetOf(seq);
    const crossedReset = conversation.resetBy === otherSide(side) && offset >= own.length;
    // A keepalive repeats, or makes up, the last byte that was acknowledged.
    const isKeepalive = length === 1 && offset === -1 && other.sawPackets && !(flags & FIN);
    if (crossedReset || isKeepalive) return;
    if (own.start !== undefined && offset < own.start && length > 0 && !own.sawSyn) {
      conversation.flaw ??= `the first bytes from the ${side} come too late to be put in order`;
      own.start = offset;
    }
    if (offset + length < (own.start ?? -Infinity)) return;
    if (!own.sawFin) own.extent = Math.max(own.extent, offset + length);
    own.sawFin ||= (flags & FIN) !== 0;
    if (conversation.flaw) return;
    const isWhole = bytes.length === length;
    if (!isWhole) own.cutAt ??= offset + bytes.length;
    const piece = { offset, bytes, isLast: isWhole && (flags & FIN) !== 0, time, follows };
    if (this.#isDue(side, piece)) this.#pass(side, piece);
    else {
      own.hold(piece);
      this.heldBytes += bytes.length + PIECE_COST;
    }
    this.#passWhatIsDue();
  }

  #isDue(side: Side, { offset, follows }: Piece): boolean {
    const [own, other] = [this.#directions[side], this.#directions[otherSide(side)]];
    const knowsOrder = other.start !== undefined || follows === -Infinity;
    return own.start !== undefined && offset <= own.passed && knowsOrder &&
      (follows <= other.passed || other.finished || !this.#followsAcks);
  }

  #pass(from: Side, { offset, bytes, isLast, time }: Piece): void {
    const [own, { conversation }] = [this.#directions[from], this];
    if (own.finished) return;
    const fresh = bytes.subarray(own.passed - offset);
    if (fresh.length > 0) {
      own.passed += fresh.length;
      conversation.sent[from].chunks++;
      this.take(conversation, { from, kind: "data", time, bytes: fresh });
    }
    own.finished = isLast;
    if (isLast) this.take(conversation, { from, kind: "end", time, bytes: NOTHING });
  }

  #passWhatIsDue(): void {
    while (this.heldBytes > 0 && (this.#passNext("client") || this.#passNext("server")));
  }

  #passNext(side: Side): boolean {
    const { held } = this.#directions[side];
    if (held.length === 0 || !this.#isDue(side, held[0])) return false;
    this.heldBytes -= held[0].bytes.length + PIECE_COST;
    this.#pass(side, held.shift()!);
    return true;
  }

  /** Takes the earliest data so far for the start of each direction. */
  #settleStarts(): void {
    const { client, server } = this.#directions;
    if (client.start !== undefined && server.start !== undefined) return;
    for (const each of [client, server]) if (each.origin !== undefined) each.settle();
    this.#passWhatIsDue();
  }

  /** Lets go of at least some of what is held, and gives up on missing data only if it must. */
  makeRoom(): void {
    const before = this.heldBytes;
    this.#settleStarts();
    if (this.heldBytes === before) this.#giveUp();
  }

  /** Stops waiting for what is missing, and lets go of all that is held. */
  #giveUp(): void {
    this.#settleStarts();
    this.#followsAcks = false;
    this.#passWhatIsDue();
    for (const side of SIDES) {
      const direction = this.#directions[side];
      if (direction.held.length > 0) this.#noteGap(side);
      direction.held = [];
    }
    this.heldBytes = 0;
  }

  #noteGap(side: Side): void {
    const { start = 0, passed, length, held, cutAt, finished, sawPackets } = this.#directions[side];
    const missing = (held[0]?.offset ?? length) - passed;
    if (finished || missing <= 0) return;
    this.conversation.flaw ??= !sawPackets
      ? `the ${side}'s packets were not captured`
      : cutAt === passed
      ? `a packet is cut off at byte ${passed - start} from the ${side}`
      : `a gap of ${missing} bytes at byte ${passed - start} from the ${side}`;
  }

  /** Call it once, after the last segment. */
  finish(): void {
    const { conversation } = this;
    this.#giveUp();
    for (const side of SIDES) {
      const { start = 0, length, passed, sawSyn, origin, sawFin } = this.#directions[side];
      this.#noteGap(side);
      conversation.sent[side].bytes = (conversation.flaw ? length : passed) - start;
      conversation.startsMidway ||= !sawSyn && origin !== undefined;
      conversation.hasEnd ||= sawFin;
    }
    const from = conversation.resetBy;
    if (!from) return;
    conversation.hasEnd = true;
    this.take(conversation, { from, kind: "reset", time: this.#resetTime, bytes: NOTHING });
  }
}
