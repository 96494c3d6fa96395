// For what is said before TLS starts. Nothing is read ahead, so that no byte which was sent in the
// clear can pass for part of the TLS session.
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import type { Attempt } from "../attempts/attempt.ts";
import { CLOSED_EARLY } from "./incoming.ts";

const MAX_LINE = 64 << 10;
const ARRIVED_MS = 100;

export async function readBytes(wire: Wire, count: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(count);
  for (let at = 0; at < count;) {
    const got = await wire.read(bytes.subarray(at));
    if (got === null) {
      throw new Failure("connected, but the peer closed without a reply", CLOSED_EARLY);
    }
    at += got;
  }
  return bytes;
}

/** A line without its LF or CRLF. */
export async function readLine(wire: Wire): Promise<string> {
  const line: number[] = [];
  for (let byte; ([byte] = await readBytes(wire, 1)) && byte !== 0x0a;) {
    if (line.push(byte) > MAX_LINE) throw new Failure("the reply has a line of over 64 KiB");
  }
  return new TextDecoder().decode(Uint8Array.from(line)).replace(/\r$/, "");
}

/** The failure for a peer that began with `start`, with whatever else has arrived. */
export async function notSpoken(
  attempt: Attempt,
  protocol: string,
  wire: Wire,
  start: Uint8Array,
): Promise<Failure> {
  const more = new Uint8Array(256);
  const count = await Promise.race([wire.read(more).catch(() => 0), sleep(ARRIVED_MS)]);
  return attempt.wrongProtocol(protocol, concat([start, more.subarray(0, count ?? 0)]));
}
