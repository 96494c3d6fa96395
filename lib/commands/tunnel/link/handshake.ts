// The opening of a tunnel, on a TLS connection whose certificate nobody vouches for. Reads are
// exact, so a stranger costs a few hundred bytes, and no frame after the handshake is swallowed.
import { concat } from "../../../base/bytes.ts";
import type { SocketAddress } from "../../../base/endpoint.ts";
import { Failure, ignore } from "../../../base/errors.ts";
import { readExactly, type Wire, writeAll } from "../../../base/wire.ts";
import {
  type Frame,
  frameLength,
  GREETING,
  HEADER_BYTES,
  MAX_HANDSHAKE_PAYLOAD,
  NONCE_BYTES,
  parseFrame,
  ProtocolError,
  type Reason,
  type Request,
  VERSION,
  versionOf,
  writeFrame,
} from "../protocol.ts";
import { randomBytes, type TokenKey } from "./token.ts";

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

async function receive<Kind extends Frame["kind"]>(
  wire: Wire,
  kind: Kind,
): Promise<Extract<Frame, { kind: Kind }>> {
  const header = await readBytes(wire, HEADER_BYTES);
  const length = frameLength(header);
  if (length > MAX_HANDSHAKE_FRAME) throw new ProtocolError("it sent an oversized handshake");
  const frame = parseFrame(concat([header, await readBytes(wire, length - HEADER_BYTES)]));
  if (frame.kind === kind) return frame as Extract<Frame, { kind: Kind }>;
  if (frame.kind === "refusal" && kind === "grant") throw new Refusal(frame.reason, frame.text);
  // Nothing that an unproven end says is believed or shown.
  if (frame.kind === "refusal") throw new Refusal("token", `wrong token: ${TOKEN_CAUSES}`);
  throw new ProtocolError(`it sent '${frame.kind}' in place of '${kind}'`);
}

function send(wire: Wire, frame: Frame): Promise<void> {
  const bytes = new Uint8Array(MAX_HANDSHAKE_FRAME);
  return writeAll(wire, bytes.subarray(0, writeFrame(frame, bytes, 0)));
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

/** What both ends bring to a handshake. */
export interface Credentials {
  readonly key: TokenKey;
  readonly certificateHash: Uint8Array;
}

/** The part of `expose`. It gives the public address, and one round trip's time in ms. */
export async function requestTunnel(
  wire: Wire,
  { key, certificateHash }: Credentials,
  request: Request,
): Promise<{ address: SocketAddress; roundTrip: number }> {
  const exposeNonce = randomBytes(NONCE_BYTES);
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
  await send(wire, { kind: "request", ...request });
  return { address: (await receive(wire, "grant")).address, roundTrip };
}

/**
 * The relay's part, up to the request, which `grant` or `refuse` must answer. It proves itself
 * second, so that a stranger gets nothing to try guesses against.
 */
export async function receiveRequest(
  wire: Wire,
  { key, certificateHash }: Credentials,
): Promise<{ request: Request; roundTrip: number }> {
  const version = versionOf(await readBytes(wire, GREETING.length));
  if (version === undefined) throw new ProtocolError("it is not netrex expose");
  if (version !== VERSION) {
    await writeAll(wire, GREETING).then(() => takeLeave(wire)).catch(ignore);
    throw versionMismatch(version);
  }
  const exposeNonce = await readBytes(wire, NONCE_BYTES);
  const relayNonce = randomBytes(NONCE_BYTES);
  const binding = { exposeNonce, relayNonce, certificateHash };
  await writeAll(wire, concat([GREETING, relayNonce]));

  const asked = performance.now();
  const { proof } = await receive(wire, "proof");
  const roundTrip = performance.now() - asked;
  if (!await key.verify("expose", binding, proof)) {
    await refuse(wire, "token", "");
    throw new Refusal("token", `wrong token: ${TOKEN_CAUSES}`);
  }
  await send(wire, { kind: "proof", proof: await key.prove("relay", binding) });
  return { request: await receive(wire, "request"), roundTrip };
}

/** Never rejects: the caller closes the connection next. */
export function refuse(wire: Wire, reason: Reason, text: string): Promise<void> {
  return send(wire, { kind: "refusal", reason, text }).then(() => wire.closeWrite()).catch(ignore);
}
