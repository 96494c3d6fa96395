// WebSocket messages (RFC 6455, section 5, and RFC 7692). Each of the client's is a request, and the
// server's next is its reply. The `ws` library cannot tell where in the bytes a message lies.
import zlib from "node:zlib";
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { Content, Exchange, type Message } from "../exchange.ts";
import type { Cursor } from "../cursor.ts";
import { type Context, MAX_HELD_BYTES, newContent, type Protocol } from "../protocol.ts";
import { utf8 } from "../text.ts";

const TYPES: Record<number, Message["type"]> = { 1: "text", 2: "binary", 8: "close" };
const [CONTINUATION, CLOSE, PING, PONG] = [0, 8, 9, 10];
const [FINAL, COMPRESSED, MASKED] = [0x80, 0x40, 0x80];
const MAX_TITLE_BYTES = 4096;
/** A compressed message must be inflated whole, since the next ones refer back to it. */
const MAX_INFLATED_BYTES = 16 << 20;
const WINDOW_BYTES = 32 << 10;
const DEFLATE_TAIL = Uint8Array.of(0, 0, 0xff, 0xff);

interface Frame {
  readonly opcode: number;
  readonly isFinal: boolean;
  readonly mask?: Uint8Array;
  readonly length: number;
  done: number;
}

/** A message that has begun. */
interface Open {
  readonly type: Message["type"];
  readonly opening: Content;
  readonly content?: Content;
  readonly deflated?: Content;
  /** Once its title is settled. */
  exchange?: Exchange;
}

function titleOf({ type, opening }: Open): string {
  const bytes = opening.bytes();
  if (type !== "close") return utf8(bytes);
  return bytes.length < 2 ? "close" : `close ${bytes[0] << 8 | bytes[1]} ${utf8(bytes, 2)}`;
}

/** The frames of one direction. */
class Frames {
  #frame?: Frame;
  #open?: Open;
  #window: Uint8Array = new Uint8Array(0);

  constructor(readonly context: Context, readonly begin: (open: Open) => Exchange) {}

  read(cursor: Cursor): boolean {
    const frame = this.#frame ??= this.#readHeader(cursor);
    if (!frame) return false;
    const start = cursor.at;
    const count = cursor.skip(frame.length - frame.done);
    const isPingOrPong = frame.opcode >= PING;
    if (!isPingOrPong) this.#addPayload(cursor.bytes.subarray(start, cursor.at), frame);
    const isOver = (frame.done += count) === frame.length;
    if (isOver) this.#frame = undefined;
    const open = this.#open;
    if (!open) return cursor.emit(), true;
    const isLast = isOver && frame.isFinal && !isPingOrPong;
    if (isLast && open.deflated) this.#inflate(open, open.deflated);
    // The peer may wait for the answer to a ping between two fragments.
    const canWait = cursor.held < MAX_HELD_BYTES && !isPingOrPong;
    if (isLast || !canWait || cursor.direction === "down") open.exchange ??= this.begin(open);
    if (isLast) {
      [open.exchange!.text, this.#open] = [open.exchange!.text || titleOf(open), undefined];
    }
    if (open.exchange) cursor.emit(open.exchange, isLast);
    return true;
  }

  #readHeader(cursor: Cursor): Frame | undefined {
    const { bytes, at } = cursor;
    if (cursor.left < 2) return undefined;
    const [opcode, short] = [bytes[at] & 0x0f, bytes[at + 1] & 0x7f];
    const lengthEnd = at + (short === 127 ? 10 : short === 126 ? 4 : 2);
    const end = lengthEnd + (bytes[at + 1] & MASKED ? 4 : 0);
    if (end > bytes.length) return undefined;
    let length = short < 126 ? short : 0;
    for (let index = at + 2; index < lengthEnd; index++) length = length * 256 + bytes[index];
    const type = TYPES[opcode];
    const isInPlace = opcode === CONTINUATION
      ? this.#open
      : opcode === PING || opcode === PONG || opcode === CLOSE || (type && !this.#open);
    if (!isInPlace || bytes[at] & 0x30) throw new Failure("bad WebSocket frame");
    if (type) {
      this.#open = {
        type,
        opening: new Content(MAX_TITLE_BYTES),
        content: newContent(this.context),
        deflated: bytes[at] & COMPRESSED ? new Content(MAX_INFLATED_BYTES) : undefined,
      };
    }
    cursor.at = end;
    const mask = end > lengthEnd ? new Uint8Array(bytes.subarray(lengthEnd, end)) : undefined;
    return { opcode, isFinal: (bytes[at] & FINAL) !== 0, mask, length, done: 0 };
  }

  #addPayload(payload: Uint8Array, { mask, done }: Frame): void {
    const { opening, content, deflated } = this.#open!;
    if (mask) {
      // Only what will be kept is worth unmasking.
      const rooms = (deflated ? [deflated] : [opening, content ?? opening])
        .map(({ limit, size }) => limit - size);
      const count = Math.min(payload.length, Math.max(...rooms));
      if (count > 0) payload = new Uint8Array(payload);
      for (let at = 0; at < count; at++) payload[at] ^= mask[(done + at) % 4];
    }
    if (deflated) return deflated.add(payload);
    opening.add(payload);
    content?.add(payload);
  }

  #inflate({ opening, content }: Open, deflated: Content): void {
    // The runtime's zlib takes no dictionary for raw data, so the window goes first, as a stored block.
    const { length } = this.#window;
    const stored = Uint8Array.of(0, length, length >> 8, ~length, ~length >> 8);
    let inflated: Uint8Array | undefined;
    try {
      inflated = zlib.inflateRawSync(
        concat([stored, this.#window, deflated.bytes(), DEFLATE_TAIL]),
        { finishFlush: zlib.constants.Z_SYNC_FLUSH, maxOutputLength: MAX_INFLATED_BYTES + length },
      );
    } catch { /* Reported below. */ }
    if (!inflated || deflated.isCut) {
      throw new Failure("a compressed WebSocket message is damaged, or larger than 16 MiB");
    }
    this.#window = new Uint8Array(inflated.subarray(-WINDOW_BYTES));
    opening.add(inflated.subarray(length));
    content?.add(inflated.subarray(length));
  }
}

export class WebSocketProtocol implements Protocol {
  readonly name = "WebSocket";
  readonly #up: Frames;
  readonly #down: Frames;
  #unanswered?: Exchange;

  constructor(context: Context, parent: Exchange) {
    const fill = (exchange: Exchange, message: Message, { type, content }: Open) => {
      [exchange.parent, message.type, message.content] = [parent, type, content];
      return exchange;
    };
    this.#up = new Frames(context, (open) => {
      const exchange = this.#unanswered = new Exchange("WebSocket", "request", titleOf(open));
      return fill(exchange, exchange.request, open);
    });
    this.#down = new Frames(context, (open) => {
      const exchange = this.#unanswered ?? new Exchange("WebSocket", "push", "");
      this.#unanswered = undefined;
      return fill(exchange, exchange.reply, open);
    });
  }

  up(cursor: Cursor): boolean {
    return this.#up.read(cursor);
  }

  down(cursor: Cursor): boolean {
    return this.#down.read(cursor);
  }
}
