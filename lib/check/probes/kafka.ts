// ApiVersions, the one request that a broker answers before a login. It answers none until it has
// joined its cluster. Version 0 has the same shape on every broker from 0.10 on.
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import type { Probe } from "../attempts/attempt.ts";
import { counted, uint16, uint32, viewOf } from "../exchange/binary.ts";
import { serviceTarget, type UrlReader } from "../url.ts";

const [PRODUCE, API_VERSIONS] = [0, 18];
const CORRELATION_ID = 0x6e747278;
/** The correlation id, the error code and the number of APIs. */
const FIXED_BYTES = 10;
/** An API's key, and its lowest and highest versions. */
const API_BYTES = 6;
const MAX_RESPONSE = 1 << 14;

export const readUrl: UrlReader = (url) => {
  // No login is sent.
  url.parameters.ignore(/^sasl/);
  return serviceTarget(url);
};

export const probe: Probe = async (attempt) => {
  const connection = await attempt.connect();
  const { incoming } = connection;
  const request = concat([
    uint16(API_VERSIONS),
    uint16(0),
    uint32(CORRELATION_ID),
    counted("netrex", uint16),
  ]);
  connection.post(concat([uint32(request.length), request]));

  const start = await incoming.peek(4);
  const size = viewOf(start).getUint32(0);
  const isResponse = size >= FIXED_BYTES && size <= MAX_RESPONSE &&
    viewOf(await incoming.peek(8)).getUint32(4) === CORRELATION_ID;
  if (!isResponse) throw attempt.wrongProtocol("Kafka", start);
  const response = viewOf((await incoming.take(4 + size)).subarray(4));
  const error = response.getInt16(4);
  if (error !== 0) throw new Failure(`not ready: Kafka error ${error}`);
  for (let at = FIXED_BYTES; at + API_BYTES <= size; at += API_BYTES) {
    if (response.getUint16(at) === PRODUCE) return { detail: "accepting clients" };
  }
  throw new Failure("it speaks Kafka, but takes no messages; is it a controller's port?", "EPROTO");
};
