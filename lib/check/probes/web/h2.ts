// An HTTP/2 PING (RFC 9113, sections 3.4, 4.1 and 6.7). It opens no stream, so it suits gRPC too.
import { concat, equals } from "../../../base/bytes.ts";
import { Failure } from "../../../base/errors.ts";
import { encode, formatDuration } from "../../../base/text.ts";
import type { Probe } from "../../attempts/attempt.ts";
import type { Incoming } from "../../exchange/incoming.ts";
import type { CheckTarget } from "../../model.ts";
import { hostAndPort, ipAddress, type Url } from "../../url.ts";

const PREFACE = encode("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const [SETTINGS, PING, GOAWAY] = [4, 6, 7];
const ACK = 1;
const HEADER_BYTES = 9;
/** The default of SETTINGS_MAX_FRAME_SIZE, which is never raised here. */
const MAX_PAYLOAD = 1 << 14;

function frame(type: number, flags: number, payload: Uint8Array = new Uint8Array(0)): Uint8Array {
  return Uint8Array.of(0, 0, payload.length, type, flags, 0, 0, 0, 0, ...payload);
}

async function readFrame(incoming: Incoming) {
  const [high, middle, low, type, flags] = await incoming.take(HEADER_BYTES);
  const length = high << 16 | middle << 8 | low;
  if (length > MAX_PAYLOAD) throw new Failure(`got an HTTP/2 frame of ${length} bytes, too long`);
  return { type, isAck: (flags & ACK) !== 0, payload: await incoming.take(length) };
}

export const probe: Probe = async (attempt) => {
  const connection = await attempt.connect();
  const { incoming } = connection;
  connection.post(concat([PREFACE, frame(SETTINGS, 0)]));
  if ((await incoming.peek(1))[0] !== 0 || (await incoming.peek(4))[3] !== SETTINGS) {
    throw attempt.wrongProtocol("HTTP/2", await incoming.peek(1));
  }
  await readFrame(incoming);

  const token = crypto.getRandomValues(new Uint8Array(8));
  const sentAt = performance.now();
  attempt.awaiting("it speaks HTTP/2, but no PING came back");
  connection.post(concat([frame(SETTINGS, ACK), frame(PING, 0, token)]));
  while (true) {
    const { type, isAck, payload } = await readFrame(incoming);
    if (type === PING && isAck && equals(payload, token)) {
      const latency = performance.now() - sentAt;
      return { detail: `PING acknowledged in ${formatDuration(latency)}`, latency };
    }
    if (type === GOAWAY) {
      const reason = payload.length > 8 ? `: ${attempt.quote(payload.subarray(8))}` : "";
      throw new Failure(`the server is going away (HTTP/2 error code ${payload[7] ?? 0})${reason}`);
    }
    if (!isAck && (type === PING || type === SETTINGS)) {
      await connection.send(frame(type, ACK, type === PING ? payload.subarray(0, 8) : undefined));
    }
  }
};

export function readUrl(url: Url): CheckTarget {
  if (url.user !== undefined || url.path.length > 1 || url.query) {
    throw url.bad("a PING has no path or login; to request a page, use http:// or https://");
  }
  const label = `${url.name}://${url.authority}`;
  return { kind: "h2", label, address: ipAddress(url, hostAndPort(url)), secrets: [] };
}
