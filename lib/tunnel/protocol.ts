// What the two ends of a tunnel say to each other inside TLS: see docs/formats.md.
// frames.ts has the bytes of each frame.
import { concat, equals } from "../base/bytes.ts";
import type { SocketAddress } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";
import { encode } from "../base/text.ts";

/** Of the greeting and the proofs. Two ends with different versions cannot talk. */
export const VERSION = 1;
/** Of what follows the proofs. Two ends use the lower of their revisions. */
export const REVISION = 3;
export const DEFAULT_RELAY_PORT = 7840;

export const MAGIC = encode("NETREXTN");
export const NONCE_BYTES = 32;
export const HINT_BYTES = 4;
export const PROOF_BYTES = 32;
export const CLIENT_KEY_BYTES = 16;
export const TUNNEL_KEY_BYTES = 16;
export const HEADER_BYTES = 7;
export const SEQUENCE_BYTES = 4;
export const MAX_PAYLOAD = 0xffff;
export const MAX_FRAME = HEADER_BYTES + SEQUENCE_BYTES + MAX_PAYLOAD;
/** Before the other end has proved itself, and after. */
export const MAX_HANDSHAKE_PAYLOAD = 256;
export const MAX_REQUEST_PAYLOAD = 1_024;

/** In one tunnel. */
export const MAX_SERVICES = 250;
/** On one relay, which has as many ports and names. */
export const MAX_TUNNELS = 4_000;
export const MAX_DATA_LINKS = 31;
/** Visitors at once for one service. */
export const MAX_VISITORS = 10_000;

/** What either end may send on a new channel before it hears of more credit. */
export const INITIAL_CREDIT = 64 << 10;
/** What a datagram costs beyond its length, so that credit bounds empty ones too. */
export const DATAGRAM_COST = 256;

export const PING_AFTER_SECONDS = 2;
export const DEAD_AFTER_SECONDS = 10;

const LABEL = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/;
export const MAX_NAME_LENGTH = 63;

/** Labels of a host name, as in `shop` or `api.shop`. The first may be `*`, if others follow. */
export function isName(text: string): boolean {
  return text.length <= MAX_NAME_LENGTH &&
    text.replace(/^\*\./, "").split(".").every((label) => LABEL.test(label));
}

export const USER_NAME = /^[a-z\d][a-z\d._@-]{0,63}$/;
/** Among the users of a private service, it stands for all who have a token. */
export const EVERY_USER = "*";

export const KEY_DERIVATION = {
  name: "PBKDF2",
  hash: "SHA-256",
  salt: encode("netrex tunnel key"),
  iterations: 100_000,
} as const;

/** The other end does not speak this protocol, or this version of it. */
export class ProtocolError extends Failure {}

/** The magic and the version, which every version of the protocol opens with. */
export const GREETING = concat([MAGIC, Uint8Array.of(VERSION >> 8, VERSION)]);

/** The version in a greeting, or nothing if it lacks the magic. */
export function versionOf(greeting: Uint8Array): number | undefined {
  const at = MAGIC.length;
  return equals(greeting.subarray(0, at), MAGIC) ? greeting[at] << 8 | greeting[at + 1] : undefined;
}

const REVISION_MARK = encode("REVISED");
const MARK_AT = NONCE_BYTES - REVISION_MARK.length - 1;

/** To revision 1 it is a nonce like any other. The proofs cover it, so nobody can lower it. */
export function makeNonce(hint: Uint8Array = new Uint8Array()): Uint8Array {
  const random = crypto.getRandomValues(new Uint8Array(MARK_AT));
  random.set(hint);
  return concat([random, REVISION_MARK, Uint8Array.of(REVISION)]);
}

/** The revision to speak with the end that sent this nonce. */
export function revisionFor(nonce: Uint8Array): number {
  const marked = equals(nonce.subarray(MARK_AT, -1), REVISION_MARK);
  return marked ? Math.max(Math.min(nonce.at(-1)!, REVISION), 1) : 1;
}

/** From revision 3 on, a client's nonce begins with a hint of which token it has. */
export function hintIn(nonce: Uint8Array): Uint8Array | undefined {
  return revisionFor(nonce) >= 3 ? nonce.subarray(0, HINT_BYTES) : undefined;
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

/** For a public port. */
export interface Request {
  /** Secret, and the same on each reconnection: whoever has it owns the port. */
  readonly clientKey: Uint8Array;
  readonly datagrams: boolean;
  /** Zero leaves it to the relay. */
  readonly port: number;
  /** From revision 3 on: any other port will do, if that one is not to be had. */
  readonly orAny?: boolean;
  readonly maxVisitors: number;
}

export interface NameRequest extends Pick<Request, "clientKey" | "maxVisitors"> {
  readonly name: string;
}

/** For a name that has no public side. */
export interface PrivateRequest extends NameRequest {
  readonly datagrams: boolean;
  /** Who may reach it, beside its owner. */
  readonly users: readonly string[];
}

/** For connections from the relay to a host on its side, or with port 0, to a private service. */
export interface ReachRequest extends Required<SocketAddress> {
  readonly datagrams: boolean;
}

/** Its place among a tunnel's requests is the number of its service. */
export type ServiceRequest =
  | { readonly kind: "request" } & Request
  | { readonly kind: "name" | "passthrough" } & NameRequest
  | { readonly kind: "private" } & PrivateRequest
  | { readonly kind: "reach" } & ReachRequest;

/** What these requests need that a relay of this revision lacks, if anything. */
export function featureBeyond(
  revision: number,
  requests: readonly ServiceRequest[],
): string | undefined {
  const has = (kind: ServiceRequest["kind"]) => requests.some((each) => each.kind === kind);
  const features: [since: number, feature: string, isNeeded: boolean][] = [
    [
      3,
      "a private service",
      has("private") || requests.some((each) => each.kind === "reach" && each.port === 0),
    ],
    [3, "--passthrough", has("passthrough")],
    [3, "a name with a dot", requests.some((each) => "name" in each && each.name.includes("."))],
    [2, "forward --via", has("reach")],
    [2, "a name", has("name")],
    [2, "more than one target", requests.length > 1],
    [3, "more than 64 targets", requests.length > 64],
  ];
  return features.find(([since, , isNeeded]) => isNeeded && since > revision)?.[1];
}

/** One for each request but `reach`. */
export type Grant =
  /** The host is a wildcard unless the port listens somewhere else than the relay does. */
  | { readonly kind: "grant"; readonly address: SocketAddress }
  | { readonly kind: "named"; readonly urls: readonly string[] };

/** What the relay decides for a new tunnel of revision 2. */
export interface Terms {
  /** Secret: with the token, it resumes the tunnel or adds a link to it. */
  readonly tunnelKey: Uint8Array;
  readonly dataLinks: number;
  /** How many ms visitors wait for a main link that fell silent, or that was closed. */
  readonly holdAfterSilence: number;
  readonly holdAfterClose: number;
}

/** On the wire, each is its place in this list, from 1. */
export const REASONS = ["token", "forbidden", "taken", "held", "full", "gone"] as const;
export type Reason = typeof REASONS[number];

/** A line for the client's user, from revision 3 on. */
export interface Notice {
  readonly isWarning: boolean;
  readonly text: string;
}

export type Frame =
  | { readonly kind: "proof"; readonly proof: Uint8Array }
  | { readonly kind: "start"; readonly services: number; readonly dataLinks: number }
  | ServiceRequest
  | Grant
  | { readonly kind: "ready" } & Terms
  | { readonly kind: "resume"; readonly tunnelKey: Uint8Array; readonly received: number }
  | { readonly kind: "join"; readonly tunnelKey: Uint8Array }
  | { readonly kind: "refusal"; readonly reason: Reason; readonly text: string }
  /** `received` counts the bytes of the frames that a link has brought. */
  | { readonly kind: "ack"; readonly received: number }
  | { readonly kind: "want"; readonly dataLinks: number }
  | { readonly kind: "notice" } & Notice
  | { readonly kind: "ping" | "goodbye" }
  | ChannelFrame;

/** What is known of a visitor. Revision 1 has one service, and no HTTPS. */
export interface Visit {
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
  readonly service?: number;
  /** Whether it came over HTTPS. */
  readonly secure?: boolean;
}

export type ChannelMessage =
  | { readonly kind: "open" } & Visit
  | { readonly kind: "data"; readonly bytes: Uint8Array }
  | { readonly kind: "credit" | "refund"; readonly amount: number }
  | { readonly kind: "end" }
  /** The text says why the target could not be reached. */
  | { readonly kind: "reset"; readonly text?: string };

/** From revision 2 on it has a sequence number, so that it can take any link, or two. */
export type ChannelFrame = ChannelMessage & {
  readonly channel: number;
  readonly sequence?: number;
};
