// WebSocket frames, by the `ws` library. Its own sockets answer a close frame at once and queue
// without limit, so only its parser and its framer are used. It has no types; they are given here.
import type { Writable } from "node:stream";
import * as ws from "ws";
import { concat } from "../../base/bytes.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import { keepFreedMemory } from "../../os/heap.ts";

export const MAX_MESSAGE_BYTES = 16 << 20;
/** These two bound the bookkeeping for one message that comes in very small pieces. */
const [MAX_FRAGMENTS, MAX_PIECES] = [1 << 16, 1 << 18];
/** Up to here, a copy costs less than a second write. */
const JOIN_BELOW = 32 << 10;

export const OPCODES = { text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
export const [NORMAL, GOING_AWAY, PROTOCOL_ERROR, NO_CODE] = [1000, 1001, 1002, 1005];

const CLOSE_CODES: Record<string, number> = {
  WS_ERR_INVALID_UTF8: 1007,
  WS_ERR_TOO_MANY_BUFFERED_PARTS: 1008,
  WS_ERR_UNSUPPORTED_MESSAGE_LENGTH: 1009,
  WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH: 1009,
};

export type Incoming =
  | { readonly kind: "text" | "binary" | "ping" | "pong"; readonly data: Uint8Array }
  | { readonly kind: "close"; readonly code: number; readonly reason: string }
  | { readonly kind: "violation"; readonly code: number; readonly failure: Failure };

/** The library has no public way to tell that it holds part of a message. */
interface Receiver extends Writable {
  readonly _bufferedBytes: number;
  /** The opcode of a message that lacks its last fragment, or 0. */
  readonly _fragmented: number;
  /** Of the latest frame. */
  readonly _opcode: number;
  /** 0 while it waits for a frame's header. */
  readonly _state: number;
}

const Receiver: new (options: object) => Receiver = ws.Receiver;
const frame: (data: Uint8Array | string, options: object) => Uint8Array[] = ws.Sender.frame;

function violation(error: Error & { code?: string }, maxBytes: number): Incoming {
  const limit = maxBytes < 1 << 20 ? `${maxBytes >> 10} KiB` : `${maxBytes >> 20} MiB`;
  const code = CLOSE_CODES[error.code ?? ""] ?? PROTOCOL_ERROR;
  const message = code === 1009
    ? `the peer sent a WebSocket message larger than the limit of ${limit}`
    : `the peer broke the WebSocket protocol: ${causeOf(error).replace(/^.*frame: /, "")}`;
  return { kind: "violation", code, failure: new Failure(message) };
}

export class FrameParser {
  readonly #receiver: Receiver;
  #found: Incoming[] = [];

  constructor(isServer: boolean, readonly maxMessageBytes = MAX_MESSAGE_BYTES) {
    keepFreedMemory();
    const note = (incoming: Incoming) => this.#found.push(incoming);
    const limits = { maxFragments: MAX_FRAGMENTS, maxBufferedChunks: MAX_PIECES };
    this.#receiver = new Receiver({ isServer, maxPayload: maxMessageBytes, ...limits })
      .on(
        "message",
        (data, isBinary) => note({ kind: isBinary ? "binary" : "text", data: plain(data) }),
      )
      .on("ping", (data) => note({ kind: "ping", data }))
      .on("pong", (data) => note({ kind: "pong", data }))
      .on("conclude", (code, reason) => note({ kind: "close", code, reason: String(reason) }))
      .on("error", () => {});
  }

  /** Whether a frame or a fragmented message has begun and not ended. */
  get isMidMessage(): boolean {
    const { _bufferedBytes, _fragmented, _opcode, _state } = this.#receiver;
    return _fragmented !== 0 || (_opcode !== OPCODES.close && (_state !== 0 || _bufferedBytes > 0));
  }

  /** Keeps `bytes`, and gives what they complete. Nothing follows a close or a violation. */
  parse(bytes: Uint8Array): Incoming[] {
    this.#receiver.write(bytes);
    const [found, error] = [this.#found, this.#receiver.errored];
    this.#found = [];
    return error ? [...found, violation(error, this.maxMessageBytes)] : found;
  }
}

/** A Buffer's `slice` does not copy, and the library shares one empty Buffer among all messages. */
function plain({ buffer, byteOffset, length }: Uint8Array): Uint8Array {
  return new Uint8Array(buffer, byteOffset, length);
}

/** The parts of one frame, which may borrow `data`. A client must mask. */
export function frameOf(opcode: number, data: Uint8Array | string, mask: boolean): Uint8Array[] {
  const parts = frame(data, { fin: true, opcode, mask, readOnly: true });
  return parts.length > 1 && data.length < JOIN_BELOW ? [concat(parts)] : parts;
}
