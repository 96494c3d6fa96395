// The opening of a tunnel, on a TLS connection whose certificate nobody vouches for. Reads are
// exact, so a stranger costs a few hundred bytes, and no frame after the handshake is swallowed.
import { concat } from "../../base/bytes.ts";
import { Failure, ignore } from "../../base/errors.ts";
import { readExactly, type Wire, writeAll } from "../../base/wire.ts";
import { frameBytes, frameLength, parseFrame } from "../frames.ts";
import {
  type Binding,
  type Frame,
  GREETING,
  HEADER_BYTES,
  makeNonce,
  MAX_HANDSHAKE_PAYLOAD,
  MAX_REQUEST_PAYLOAD,
  MAX_SERVICES,
  NONCE_BYTES,
  ProtocolError,
  type Reason,
  revisionFor,
  type ServiceRequest,
  VERSION,
  versionOf,
} from "../protocol.ts";
import type { TokenKey } from "./token.ts";

/** The two ends understood each other, and there will be no tunnel. */
export class Refusal extends Failure {
  constructor(readonly reason: Reason | "version", message: string) {
    super(message);
  }
}

const MAX_HANDSHAKE_FRAME = HEADER_BYTES + MAX_HANDSHAKE_PAYLOAD;
const TOKEN_CAUSES = "the tokens differ, or something between the two ends is intercepting TLS";

function readBytes(wire: Wire, size: number): Promise<Uint8Array> {
  return readExactly(wire, size, "it closed the connection during the handshake");
}

/** The next frame, which must be of one of these kinds. A refusal is thrown. */
export async function receive<Kind extends Frame["kind"]>(
  wire: Wire,
  ...kinds: Kind[]
): Promise<Extract<Frame, { kind: Kind }>> {
  const isProven = kinds[0] !== "proof";
  const header = await readBytes(wire, HEADER_BYTES);
  const length = frameLength(header) - HEADER_BYTES;
  if (length > (isProven ? MAX_REQUEST_PAYLOAD : MAX_HANDSHAKE_PAYLOAD)) {
    throw new ProtocolError("it sent an oversized handshake");
  }
  const frame = parseFrame(concat([header, await readBytes(wire, length)]));
  if (kinds.includes(frame.kind as Kind)) return frame as Extract<Frame, { kind: Kind }>;
  if (frame.kind === "refusal" && isProven) throw new Refusal(frame.reason, frame.text);
  // Nothing that an unproven end says is believed or shown.
  if (frame.kind === "refusal") throw new Refusal("token", `wrong token: ${TOKEN_CAUSES}`);
  throw new ProtocolError(`it sent '${frame.kind}' in place of '${kinds[0]}'`);
}

export function send(wire: Wire, ...frames: Frame[]): Promise<void> {
  return writeAll(wire, concat(frames.map(frameBytes)));
}

/** Lets the other end read our last words, which closing over its unread bytes could discard. */
async function takeLeave(wire: Wire): Promise<void> {
  await wire.closeWrite();
  await readBytes(wire, MAX_HANDSHAKE_FRAME);
}

function versionMismatch(theirs: number): Refusal {
  const older = theirs < VERSION ? "there" : "here";
  return new Refusal(
    "version",
    `it speaks tunnel protocol version ${theirs}, and this netrex version ${VERSION}; ` +
      `upgrade netrex ${older}`,
  );
}

/** What a client brings to a handshake. */
export interface Credentials {
  readonly key: TokenKey;
  readonly certificateHash: Uint8Array;
}

/** What a handshake tells of the other end. */
export interface Proven {
  readonly revision: number;
  /** In ms. */
  readonly roundTrip: number;
}

/** The client's part, up to where both ends have proved themselves. */
export async function greetRelay(
  wire: Wire,
  { key, certificateHash }: Credentials,
): Promise<Proven> {
  const exposeNonce = makeNonce(key.hint);
  await writeAll(wire, concat([GREETING, exposeNonce]));
  const version = versionOf(await readBytes(wire, GREETING.length));
  if (version === undefined) throw new ProtocolError("it is not a netrex relay");
  if (version !== VERSION) throw versionMismatch(version);
  const relayNonce = await readBytes(wire, NONCE_BYTES);
  const binding = { exposeNonce, relayNonce, certificateHash };

  await send(wire, { kind: "proof", proof: await key.prove("expose", binding) });
  const asked = performance.now();
  const { proof } = await receive(wire, "proof");
  const roundTrip = performance.now() - asked;
  if (!await key.verify("relay", binding, proof)) {
    throw new Refusal("token", `it cannot prove that it knows the token: ${TOKEN_CAUSES}`);
  }
  return { revision: revisionFor(relayNonce), roundTrip };
}

/**
 * The relay's part. It proves itself second, so that a stranger gets nothing to guess against, and
 * with the client's own token, so that no other user can make that proof. `identify` gives the
 * holder of the key that a client's proof was made with, if any has it.
 */
export async function greetClient<Holder extends { readonly key: TokenKey }>(
  wire: Wire,
  certificateHash: Uint8Array,
  identify: (binding: Binding, proof: Uint8Array) => Promise<Holder | undefined>,
): Promise<Proven & { readonly holder: Holder }> {
  const version = versionOf(await readBytes(wire, GREETING.length));
  if (version === undefined) throw new ProtocolError("it is not netrex expose");
  if (version !== VERSION) {
    await writeAll(wire, GREETING).then(() => takeLeave(wire)).catch(ignore);
    throw versionMismatch(version);
  }
  const exposeNonce = await readBytes(wire, NONCE_BYTES);
  const relayNonce = makeNonce();
  const binding = { exposeNonce, relayNonce, certificateHash };
  await writeAll(wire, concat([GREETING, relayNonce]));

  const asked = performance.now();
  const { proof } = await receive(wire, "proof");
  const roundTrip = performance.now() - asked;
  const holder = await identify(binding, proof);
  if (!holder) {
    await refuse(wire, "token", "");
    throw new Refusal("token", `wrong token: ${TOKEN_CAUSES}`);
  }
  await send(wire, { kind: "proof", proof: await holder.key.prove("relay", binding) });
  return { revision: revisionFor(exposeNonce), roundTrip, holder };
}

export interface Start {
  readonly kind: "start";
  readonly requests: readonly ServiceRequest[];
  readonly dataLinks: number;
}

/** What a client has come for. */
export type Purpose = Start | Extract<Frame, { kind: "resume" | "join" }>;

export async function receivePurpose(wire: Wire, revision: number): Promise<Purpose> {
  if (revision === 1) {
    return { kind: "start", requests: [await receive(wire, "request")], dataLinks: 0 };
  }
  const first = await receive(wire, "start", "resume", "join");
  if (first.kind !== "start") return first;
  if (first.services < 1 || first.services > MAX_SERVICES) {
    throw new ProtocolError(`it asked for ${first.services} services`);
  }
  const requests: ServiceRequest[] = [];
  while (requests.length < first.services) {
    requests.push(await receive(wire, "request", "name", "reach", "passthrough", "private"));
  }
  // Only one end of a tunnel opens channels.
  if (new Set(requests.map(({ kind }) => kind === "reach")).size > 1) {
    throw new ProtocolError("it asked both to publish and to reach");
  }
  return { kind: "start", requests, dataLinks: first.dataLinks };
}

/** Never rejects: the caller closes the connection next. */
export function refuse(wire: Wire, reason: Reason, text: string): Promise<void> {
  return send(wire, { kind: "refusal", reason, text }).then(() => wire.closeWrite()).catch(ignore);
}
