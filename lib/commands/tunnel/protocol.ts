// Every byte that `netrex expose` and `netrex relay` exchange inside TLS: see
// docs/tunnel-protocol.md. Numbers are big-endian.
import { concat, equals } from "../../base/bytes.ts";
import type { SocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { formatIp, parseIp } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";

export const VERSION = 1;
export const DEFAULT_RELAY_PORT = 7840;

export const MAGIC = encode("NETREXTN");
export const NONCE_BYTES = 32;
export const PROOF_BYTES = 32;
export const CLIENT_KEY_BYTES = 16;
export const HEADER_BYTES = 7;
export const MAX_PAYLOAD = 0xffff;
export const MAX_FRAME = HEADER_BYTES + MAX_PAYLOAD;
export const MAX_HANDSHAKE_PAYLOAD = 256;

/** What either end may send on a new channel before it hears of more credit. */
export const INITIAL_CREDIT = 64 << 10;
/** What a datagram costs beyond its length, so that credit bounds empty ones too. */
export const DATAGRAM_COST = 256;

export const PING_AFTER_SECONDS = 2;
export const DEAD_AFTER_SECONDS = 10;

export const KEY_DERIVATION = {
  name: "PBKDF2",
  hash: "SHA-256",
  salt: encode("netrex tunnel key"),
  iterations: 100_000,
} as const;

/** The other end does not speak this protocol, or this version of it. */
export class ProtocolError extends Failure {}

/** The magic and the version, which every version of the protocol opens with. */
export const GREETING = concat([MAGIC, uint(VERSION, 2)]);

/** The version in a greeting, or nothing if it lacks the magic. */
export function versionOf(greeting: Uint8Array): number | undefined {
  const fields = new Fields(greeting);
  return equals(fields.bytes(MAGIC.length), MAGIC) ? fields.uint(2) : undefined;
}

export type Role = "expose" | "relay";

/** What makes one handshake unlike any other. Each part has a fixed length. */
export interface Binding {
  readonly exposeNonce: Uint8Array;
  readonly relayNonce: Uint8Array;
  readonly certificateHash: Uint8Array;
}

/** The bytes that a role signs to prove that it knows the token. */
export function proofInput(role: Role, binding: Binding): Uint8Array<ArrayBuffer> {
  const { exposeNonce, relayNonce, certificateHash } = binding;
  return concat([GREETING, exposeNonce, relayNonce, certificateHash, encode(role)]);
}

export interface Request {
  /** Secret, and the same on each reconnection: whoever has it owns the port. */
  readonly clientKey: Uint8Array;
  readonly datagrams: boolean;
  /** Zero leaves it to the relay. */
  readonly port: number;
  readonly maxVisitors: number;
}

/** On the wire, each is its place in this list, from 1. */
const REASONS = ["token", "forbidden", "taken", "held", "full"] as const;
export type Reason = typeof REASONS[number];

export type Frame =
  | { readonly kind: "proof"; readonly proof: Uint8Array }
  | { readonly kind: "request" } & Request
  /** The host is a wildcard unless the port listens somewhere else than the relay does. */
  | { readonly kind: "grant"; readonly address: SocketAddress }
  | { readonly kind: "refusal"; readonly reason: Reason; readonly text: string }
  | { readonly kind: "ping" | "goodbye" }
  | ChannelFrame;

export type ChannelFrame =
  & { readonly channel: number }
  & (
    | { readonly kind: "open"; readonly remote: SocketAddress; readonly local: SocketAddress }
    | { readonly kind: "data"; readonly bytes: Uint8Array }
    | { readonly kind: "credit" | "refund"; readonly amount: number }
    | { readonly kind: "end" | "reset" }
  );

/** On the wire, each is its place in this list, from 1. Those from `open` on name a channel. */
const KINDS: readonly Frame["kind"][] = [
  "proof",
  "request",
  "grant",
  "refusal",
  "ping",
  "goodbye",
  "open",
  "data",
  "credit",
  "refund",
  "end",
  "reset",
];
const FIRST_CHANNEL_TYPE = KINDS.indexOf("open") + 1;

function uint(value: number, size: 1 | 2 | 4): Uint8Array {
  return Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value).subarray(4 - size);
}

function addressBytes({ host, port = 0 }: SocketAddress): Uint8Array[] {
  const ip = parseIp(host)!;
  return [uint(ip.length, 1), ip, uint(port, 2)];
}

function payloadOf(frame: Frame): Uint8Array[] {
  switch (frame.kind) {
    case "proof":
      return [frame.proof];
    case "request": {
      const { clientKey, datagrams, port, maxVisitors } = frame;
      return [clientKey, uint(Number(datagrams), 1), uint(port, 2), uint(maxVisitors, 4)];
    }
    case "grant":
      return addressBytes(frame.address);
    case "refusal": {
      const text = encode(frame.text).subarray(0, MAX_HANDSHAKE_PAYLOAD - 1);
      return [uint(REASONS.indexOf(frame.reason) + 1, 1), text];
    }
    case "open":
      return [...addressBytes(frame.remote), ...addressBytes(frame.local)];
    case "data":
      return [frame.bytes];
    case "credit":
    case "refund":
      return [uint(frame.amount, 4)];
    default:
      return [];
  }
}

/** Writes a frame at `start`, where there must be room, and gives the offset after it. */
export function writeFrame(frame: Frame, target: Uint8Array, start: number): number {
  let end = start + HEADER_BYTES;
  for (const part of payloadOf(frame)) {
    target.set(part, end);
    end += part.length;
  }
  const view = new DataView(target.buffer, target.byteOffset + start, HEADER_BYTES);
  view.setUint8(0, KINDS.indexOf(frame.kind) + 1);
  view.setUint32(1, "channel" in frame ? frame.channel : 0);
  view.setUint16(5, end - start - HEADER_BYTES);
  return end;
}

/** Takes fields from the front of some bytes. */
class Fields {
  #at = 0;

  constructor(readonly source: Uint8Array) {}

  get left(): number {
    return this.source.length - this.#at;
  }

  bytes(count: number): Uint8Array {
    if (count > this.left) throw new ProtocolError("it sent a frame that is too short");
    return this.source.subarray(this.#at, this.#at += count);
  }

  uint(size: number): number {
    return this.bytes(size).reduce((value, byte) => value * 256 + byte, 0);
  }

  oneOf<Value>(values: readonly Value[], first: number): Value {
    const value = values[this.uint(1) - first];
    if (value === undefined) throw new ProtocolError("it sent a field with an unknown value");
    return value;
  }

  address(): SocketAddress {
    const size = this.uint(1);
    if (size !== 4 && size !== 16) throw new ProtocolError("it sent a malformed address");
    return { host: formatIp(this.bytes(size)), port: this.uint(2) };
  }
}

function frameOf(kind: Frame["kind"], channel: number, fields: Fields): Frame {
  switch (kind) {
    case "proof":
      return { kind, proof: fields.bytes(PROOF_BYTES) };
    case "request": {
      const clientKey = fields.bytes(CLIENT_KEY_BYTES);
      const datagrams = fields.oneOf([false, true], 0);
      return { kind, clientKey, datagrams, port: fields.uint(2), maxVisitors: fields.uint(4) };
    }
    case "grant":
      return { kind, address: fields.address() };
    case "refusal": {
      const reason = fields.oneOf(REASONS, 1);
      return { kind, reason, text: new TextDecoder().decode(fields.bytes(fields.left)) };
    }
    case "ping":
    case "goodbye":
      return { kind };
    case "open":
      return { kind, channel, remote: fields.address(), local: fields.address() };
    case "data":
      return { kind, channel, bytes: fields.bytes(fields.left) };
    case "credit":
    case "refund":
      return { kind, channel, amount: fields.uint(4) };
    case "end":
    case "reset":
      return { kind, channel };
  }
}

/** The length of the whole frame whose header is at `start`. */
export function frameLength(bytes: Uint8Array, start = 0): number {
  return HEADER_BYTES + (bytes[start + 5] << 8 | bytes[start + 6]);
}

/** Reads exactly one frame, whose bytes stay views of the source. Throws only `ProtocolError`. */
export function parseFrame(source: Uint8Array): Frame {
  const fields = new Fields(source);
  const [type, channel] = [fields.uint(1), fields.uint(4), fields.uint(2)];
  const kind = KINDS[type - 1];
  if (!kind) throw new ProtocolError(`it sent a frame of unknown type ${type}`);
  if ((channel !== 0) !== (type >= FIRST_CHANNEL_TYPE)) {
    throw new ProtocolError(`it sent '${kind}' on channel ${channel}`);
  }
  const frame = frameOf(kind, channel, fields);
  if (fields.left > 0) throw new ProtocolError("it sent a frame that is too long");
  return frame;
}

/** Cuts a byte stream into frames, in a buffer of fixed size. */
export class FrameParser {
  readonly #buffer = new Uint8Array(4 * MAX_FRAME);
  #start = 0;
  #end = 0;

  /** Where to put the next bytes. Asking for it overwrites the frames given so far. */
  space(): Uint8Array {
    if (this.#start === this.#end || this.#start > this.#buffer.length / 2) {
      this.#buffer.copyWithin(0, this.#start, this.#end);
      [this.#start, this.#end] = [0, this.#end - this.#start];
    }
    return this.#buffer.subarray(this.#end);
  }

  /** The frames that are complete, now that `count` bytes were put in the space. */
  *filled(count: number): Generator<Frame> {
    this.#end += count;
    while (this.#end - this.#start >= HEADER_BYTES) {
      const length = frameLength(this.#buffer, this.#start);
      if (this.#end - this.#start < length) return;
      yield parseFrame(this.#buffer.subarray(this.#start, this.#start += length));
    }
  }
}
