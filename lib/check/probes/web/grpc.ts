// One call of `grpc.health.v1.Health/Check`, the standard health service.
import { connect, type IncomingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { concat } from "../../../base/bytes.ts";
import { causeOf, Failure, ignore } from "../../../base/errors.ts";
import { encode } from "../../../base/text.ts";
import { hostHeader } from "../../../net/http/head.ts";
import { type Attempt, type Probe, UNJUDGED } from "../../attempts/attempt.ts";
import { uint32 } from "../../exchange/binary.ts";
import { notSpoken, readBytes } from "../../exchange/wire_lines.ts";
import { WireStream } from "../../exchange/wire_stream.ts";
import { usesTls } from "../../model.ts";
import { decoded, serviceTarget, type UrlReader } from "../../url.ts";

const STATES = ["UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN"];
/** The flag for compression, and the length. */
const PREFIX_BYTES = 5;
/** Field 1 of a protobuf message, as a string and as a number. */
const [NAME_TAG, STATE_TAG] = [0x0a, 0x08];
const MAX_NAME = 127;

export const readUrl: UrlReader = (url) => {
  const path = decoded(url.path.slice(1));
  if (url.user !== undefined || url.query) {
    throw url.bad("write grpc://HOST:PORT/SERVICE, and give a login with -H");
  }
  if (encode(path).length > MAX_NAME) {
    throw url.bad(`its service's name has over ${MAX_NAME} bytes`);
  }
  return { ...serviceTarget(url), path, socket: url.socket };
};

interface Response {
  /** Its headers and its trailers. */
  readonly headers: IncomingHttpHeaders;
  readonly body: Uint8Array;
}

function call({ target, settings }: Attempt, stream: WireStream): Promise<Response> {
  const origin = `${usesTls(target) ? "https" : "http"}://${hostHeader(target.address)}`;
  const session = connect(origin, { createConnection: () => stream as unknown as Socket });
  const name = encode(target.path!);
  return new Promise<Response>((resolve, reject) => {
    const given = settings.headers.map((
      [name, value],
    ) => [name.toLowerCase().replace(/^host$/, ":authority"), value]);
    const request = session.on("error", reject).request({
      ...{ ":method": "POST", ":path": "/grpc.health.v1.Health/Check" },
      ...{ "content-type": "application/grpc", te: "trailers", "user-agent": "netrex" },
      ...Object.fromEntries(given),
    });
    const [headers, parts]: [IncomingHttpHeaders, Uint8Array[]] = [{}, []];
    const note = (more: IncomingHttpHeaders) => Object.assign(headers, more);
    request.on("response", note).on("trailers", note).on("error", reject);
    request.on("data", (part: Uint8Array) => parts.push(part));
    request.on("close", () => resolve({ headers, body: concat(parts) }));
    request.end(
      concat([
        Uint8Array.of(0),
        uint32(name.length + 2),
        Uint8Array.of(NAME_TAG, name.length),
        name,
      ]),
    );
  }).catch((error) => {
    throw new Failure(`expected gRPC, and HTTP/2 failed: ${causeOf(error)}`, "EPROTO");
  }).finally(() => session.close());
}

function failureOf(attempt: Attempt, headers: IncomingHttpHeaders): Failure {
  const status = Number(headers["grpc-status"]);
  const message = attempt.excerpt(decoded(String(headers["grpc-message"] ?? "")));
  if (status === 5) return new Failure("not ready: the server knows no such service");
  if (status === 12) {
    return new Failure("it has no health service; h2c:// and h2:// check that it is up", UNJUDGED);
  }
  if (status === 7 || status === 16) {
    return new Failure(`its health service wants a login, which -H can give: ${message}`, UNJUDGED);
  }
  if (status) return new Failure(`not ready: ${message}, gRPC status ${status}`);
  return new Failure(
    `expected gRPC and got ${
      headers[":status"] ? `HTTP status ${headers[":status"]}` : "no response"
    }`,
    "EPROTO",
  );
}

export const probe: Probe = async (attempt) => {
  const stream = new WireStream(await attempt.dial());
  const response = call(attempt, stream);
  response.catch(ignore);
  // A server's first frame is its settings, which are short.
  const start = await readBytes(stream.wire, 1);
  if (start[0] !== 0) throw await notSpoken(attempt, "gRPC", stream.wire, start);
  stream.push(start);
  stream.startReading();
  attempt.awaiting("it speaks HTTP/2, but the health check got no answer");
  const { headers, body } = await Promise.race([response, stream.failed]);
  if (headers["grpc-status"] !== "0" || body.length < PREFIX_BYTES) {
    throw failureOf(attempt, headers);
  }
  const code = body[PREFIX_BYTES] === STATE_TAG ? body[PREFIX_BYTES + 1] : 0;
  if (STATES[code] === "SERVING") return { detail: "SERVING" };
  throw new Failure(`not ready: ${STATES[code] ?? code}`);
};
