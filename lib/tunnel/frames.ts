// The bytes of every frame. Numbers are big-endian.
import type { SocketAddress } from "../base/endpoint.ts";
import { formatIp, parseIp } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import {
  type ChannelFrame,
  CLIENT_KEY_BYTES,
  type Frame,
  HEADER_BYTES,
  MAX_HANDSHAKE_PAYLOAD,
  MAX_REQUEST_PAYLOAD,
  PROOF_BYTES,
  ProtocolError,
  REASONS,
  SEQUENCE_BYTES,
  TUNNEL_KEY_BYTES,
} from "./protocol.ts";

const CHANNEL_KINDS: readonly Frame["kind"][] = [
  "open",
  "data",
  "credit",
  "refund",
  "end",
  "reset",
];
/** On the wire, each is its place in this list, from 1. */
const KINDS: readonly Frame["kind"][] = [
  ...["proof", "request", "grant", "refusal", "ping", "goodbye"] as const,
  ...CHANNEL_KINDS,
  ...["start", "name", "reach", "named", "ready", "resume", "join", "ack", "want"] as const,
  ...["passthrough", "private", "notice"] as const,
];
/** The bit of a type that says that a sequence number follows the header. */
const NUMBERED = 0x80;
const COUNT_BYTES = 6;
/** Added to the protocol of a request. */
const OR_ANY = 2;

function uint(value: number | boolean, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  putUint(Number(value), size, bytes, 0);
  return bytes;
}

/** A visitor on a Unix socket has no IP address, and goes as 0.0.0.0:0. */
function addressBytes({ host, port = 0 }: SocketAddress): Uint8Array[] {
  const ip = parseIp(host) ?? new Uint8Array(4);
  return [uint(ip.length, 1), ip, uint(port, 2)];
}

const shortText = (text: string) => encode(text).subarray(0, MAX_HANDSHAKE_PAYLOAD - 1);

function payloadOf(frame: Frame): Uint8Array[] {
  switch (frame.kind) {
    case "data":
      return [frame.bytes];
    case "proof":
      return [frame.proof];
    case "start":
      return [uint(frame.services, 1), uint(frame.dataLinks, 1)];
    case "request": {
      const { clientKey, datagrams, port, orAny, maxVisitors } = frame;
      const protocol = Number(datagrams) + (orAny ? OR_ANY : 0);
      return [clientKey, uint(protocol, 1), uint(port, 2), uint(maxVisitors, 4)];
    }
    case "name":
    case "passthrough":
      return [frame.clientKey, uint(frame.maxVisitors, 4), encode(frame.name)];
    case "private": {
      const { clientKey, datagrams, maxVisitors, name, users } = frame;
      const words = encode([name, ...users].join(" "));
      return [clientKey, uint(datagrams, 1), uint(maxVisitors, 4), words];
    }
    case "notice":
      return [uint(frame.isWarning, 1), encode(frame.text).subarray(0, MAX_REQUEST_PAYLOAD - 1)];
    case "reach":
      return [uint(frame.datagrams, 1), uint(frame.port, 2), encode(frame.host)];
    case "grant":
      return addressBytes(frame.address);
    case "named":
      return [encode(frame.urls.join(" "))];
    case "ready": {
      const { tunnelKey, dataLinks, holdAfterSilence, holdAfterClose } = frame;
      return [tunnelKey, uint(dataLinks, 1), uint(holdAfterSilence, 4), uint(holdAfterClose, 4)];
    }
    case "resume":
      return [frame.tunnelKey, uint(frame.received, COUNT_BYTES)];
    case "join":
      return [frame.tunnelKey];
    case "refusal":
      return [uint(REASONS.indexOf(frame.reason) + 1, 1), shortText(frame.text)];
    case "ack":
      return [uint(frame.received, COUNT_BYTES)];
    case "want":
      return [uint(frame.dataLinks, 1)];
    case "open": {
      const addresses = [...addressBytes(frame.remote), ...addressBytes(frame.local)];
      if (frame.sequence === undefined) return addresses;
      return [...addresses, uint(frame.service ?? 0, 1), uint(frame.secure ?? false, 1)];
    }
    case "credit":
    case "refund":
      return [uint(frame.amount, 4)];
    case "reset":
      return frame.sequence !== undefined && frame.text ? [shortText(frame.text)] : [];
    default:
      return [];
  }
}

/** Writes a frame at `start`, where there must be room, and gives the offset after it. */
export function writeFrame(frame: Frame, target: Uint8Array, start: number): number {
  const { channel = 0, sequence } = frame as Partial<ChannelFrame>;
  const payloadAt = start + HEADER_BYTES + (sequence === undefined ? 0 : SEQUENCE_BYTES);
  let end = payloadAt;
  // Each message takes one of each of the first two, which therefore allocate nothing.
  if (frame.kind === "ack") end = putUint(frame.received, COUNT_BYTES, target, end);
  else if (frame.kind === "data") end = put(frame.bytes, target, end);
  else for (const part of payloadOf(frame)) end = put(part, target, end);
  target[start] = KINDS.indexOf(frame.kind) + 1 | (sequence === undefined ? 0 : NUMBERED);
  putUint(channel, 4, target, start + 1);
  putUint(end - payloadAt, 2, target, start + 5);
  if (sequence !== undefined) putUint(sequence, SEQUENCE_BYTES, target, start + HEADER_BYTES);
  return end;
}

function put(bytes: Uint8Array, target: Uint8Array, start: number): number {
  target.set(bytes, start);
  return start + bytes.length;
}

function putUint(value: number, size: number, target: Uint8Array, start: number): number {
  for (let at = start + size; at > start; value = Math.floor(value / 256)) target[--at] = value;
  return start + size;
}

/** Takes fields from the front of some bytes. */
class Fields {
  #at: number;

  constructor(readonly source: Uint8Array, start: number, readonly end: number) {
    this.#at = start;
  }

  get left(): number {
    return this.end - this.#at;
  }

  #require(count: number): void {
    if (count > this.left) throw new ProtocolError("it sent a frame that is too short");
  }

  bytes(count: number): Uint8Array {
    this.#require(count);
    return this.source.subarray(this.#at, this.#at += count);
  }

  uint(size: number): number {
    this.#require(size);
    let value = 0;
    while (size-- > 0) value = value * 256 + this.source[this.#at++];
    return value;
  }

  oneOf<Value>(values: readonly Value[], first: number): Value {
    const value = values[this.uint(1) - first];
    if (value === undefined) throw new ProtocolError("it sent a field with an unknown value");
    return value;
  }

  flag(): boolean {
    return this.oneOf([false, true], 0);
  }

  /** All that is left. */
  text(): string {
    return new TextDecoder().decode(this.bytes(this.left));
  }

  address(): SocketAddress {
    const size = this.uint(1);
    if (size !== 4 && size !== 16) throw new ProtocolError("it sent a malformed address");
    return { host: formatIp(this.bytes(size)), port: this.uint(2) };
  }
}

function linkFrameOf(kind: Exclude<Frame, ChannelFrame>["kind"], fields: Fields): Frame {
  switch (kind) {
    case "proof":
      return { kind, proof: fields.bytes(PROOF_BYTES) };
    case "start":
      return { kind, services: fields.uint(1), dataLinks: fields.uint(1) };
    case "request": {
      const [clientKey, protocol] = [fields.bytes(CLIENT_KEY_BYTES), fields.oneOf([0, 1, 2, 3], 0)];
      const [datagrams, port, maxVisitors] = [protocol % 2 === 1, fields.uint(2), fields.uint(4)];
      const request = { kind, clientKey, datagrams, port, maxVisitors };
      return protocol & OR_ANY ? { ...request, orAny: true } : request;
    }
    case "private": {
      const [clientKey, datagrams] = [fields.bytes(CLIENT_KEY_BYTES), fields.flag()];
      const [maxVisitors, [name, ...users]] = [fields.uint(4), fields.text().split(" ")];
      return { kind, clientKey, datagrams, maxVisitors, name, users };
    }
    case "notice":
      return { kind, isWarning: fields.flag(), text: fields.text() };
    case "name":
    case "passthrough": {
      const clientKey = fields.bytes(CLIENT_KEY_BYTES);
      return { kind, clientKey, maxVisitors: fields.uint(4), name: fields.text() };
    }
    case "reach":
      return { kind, datagrams: fields.flag(), port: fields.uint(2), host: fields.text() };
    case "grant":
      return { kind, address: fields.address() };
    case "named":
      return { kind, urls: fields.text().split(" ") };
    case "ready": {
      const [tunnelKey, dataLinks] = [fields.bytes(TUNNEL_KEY_BYTES), fields.uint(1)];
      const [holdAfterSilence, holdAfterClose] = [fields.uint(4), fields.uint(4)];
      return { kind, tunnelKey, dataLinks, holdAfterSilence, holdAfterClose };
    }
    case "resume":
      return {
        kind,
        tunnelKey: fields.bytes(TUNNEL_KEY_BYTES),
        received: fields.uint(COUNT_BYTES),
      };
    case "join":
      return { kind, tunnelKey: fields.bytes(TUNNEL_KEY_BYTES) };
    case "refusal":
      return { kind, reason: fields.oneOf(REASONS, 1), text: fields.text() };
    case "ack":
      return { kind, received: fields.uint(COUNT_BYTES) };
    case "want":
      return { kind, dataLinks: fields.uint(1) };
    case "ping":
    case "goodbye":
      return { kind };
  }
}

function channelFrameOf(
  kind: ChannelFrame["kind"],
  place: Pick<ChannelFrame, "channel" | "sequence">,
  fields: Fields,
): ChannelFrame {
  const numbered = place.sequence !== undefined;
  switch (kind) {
    case "data": {
      const { channel, sequence } = place;
      const bytes = fields.bytes(fields.left);
      return numbered ? { kind, bytes, channel, sequence } : { kind, bytes, channel };
    }
    case "open": {
      const frame = { kind, remote: fields.address(), local: fields.address(), ...place };
      return numbered ? { ...frame, service: fields.uint(1), secure: fields.flag() } : frame;
    }
    case "credit":
    case "refund":
      return { kind, amount: fields.uint(4), ...place };
    case "reset":
      if (numbered && fields.left > 0) return { kind, text: fields.text(), ...place };
      return { kind, ...place };
    case "end":
      return { kind, ...place };
  }
}

const isChannelKind = (kind: Frame["kind"]): kind is ChannelFrame["kind"] =>
  CHANNEL_KINDS.includes(kind);

/** The length of the whole frame whose header is at `start`. */
export function frameLength(bytes: Uint8Array, start = 0): number {
  const sequenceBytes = bytes[start] & NUMBERED ? SEQUENCE_BYTES : 0;
  return HEADER_BYTES + sequenceBytes + (bytes[start + 5] << 8 | bytes[start + 6]);
}

/** Reads exactly one frame, whose bytes stay views of the source. Throws only `ProtocolError`. */
export function parseFrame(source: Uint8Array, start = 0, end = source.length): Frame {
  const fields = new Fields(source, start, end);
  const type = fields.uint(1);
  const channel = fields.uint(4);
  // Its length, which the caller has gone by.
  fields.uint(2);
  const kind = KINDS[(type & ~NUMBERED) - 1];
  const numbered = type >= NUMBERED;
  if (!kind || (numbered && !isChannelKind(kind))) {
    throw new ProtocolError(`it sent a frame of unknown type ${type}`);
  }
  if ((channel !== 0) !== isChannelKind(kind)) {
    throw new ProtocolError(`it sent '${kind}' on channel ${channel}`);
  }
  const place = numbered ? { channel, sequence: fields.uint(SEQUENCE_BYTES) } : { channel };
  const frame = isChannelKind(kind)
    ? channelFrameOf(kind, place, fields)
    : linkFrameOf(kind, fields);
  if (fields.left > 0) throw new ProtocolError("it sent a frame that is too long");
  return frame;
}

/** A frame in a buffer of its own. */
export function frameBytes(frame: Frame): Uint8Array {
  const size = payloadOf(frame).reduce(
    (sum, { length }) => sum + length,
    HEADER_BYTES + SEQUENCE_BYTES,
  );
  const bytes = new Uint8Array(size);
  return bytes.slice(0, writeFrame(frame, bytes, 0));
}
