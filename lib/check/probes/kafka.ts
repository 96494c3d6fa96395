// ApiVersions, the one request that a broker answers before a login. It answers none until it has
// joined its cluster. Version 0 has the same shape on every broker from 0.10 on.
import { concat } from "../../base/bytes.ts";
import { codeOf, Failure } from "../../base/errors.ts";
import type { Attempt, Finding, Probe } from "../attempts/attempt.ts";
import { counted, textOf, uint16, uint32, viewOf } from "../exchange/binary.ts";
import type { Connection } from "../exchange/connection.ts";
import { CLOSED_EARLY } from "../exchange/incoming.ts";
import { type ProbeSettings, usesTls } from "../model.ts";
import { cannotObey } from "../url_tls.ts";
import { serviceTarget, type UrlReader } from "../url.ts";
import { loggedIn, NO_LOGIN_GIVEN, noteUntestedLogin, refused } from "./login/verdict.ts";

const [PRODUCE, METADATA, SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE] = [0, 3, 17, 18, 36];
const UNSUPPORTED_MECHANISM = 33;
const MECHANISMS = ["SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN"];
const CORRELATION_ID = 0x6e747278;
/** The correlation id, and the error code and count that begin the shortest reply. */
const MIN_RESPONSE = 10;
const MAX_RESPONSE = 1 << 16;
/** An API's key, and its lowest and highest versions. */
const API_BYTES = 6;

export const readUrl: UrlReader = (url) => {
  const { parameters, logsIn } = url;
  const target = serviceTarget(url);
  const named = parameters.find("saslmechanism", "saslmechanisms");
  const methods = named && [named.value.toUpperCase()];
  if (!logsIn) parameters.ignore(/^sasl/);
  else if (methods && !MECHANISMS.includes(methods[0])) throw cannotObey(url, named);
  const user = target.user ?? parameters.get("saslusername");
  const password = target.password ?? parameters.get("saslpassword");
  return { ...target, user, password, login: { methods } };
};

/** Gives the body of the reply. */
async function ask(
  attempt: Attempt,
  connection: Connection,
  [api, version]: [number, number],
  ...body: Uint8Array[]
): Promise<Uint8Array> {
  const { incoming } = connection;
  const header = [uint16(api), uint16(version), uint32(CORRELATION_ID), counted("netrex", uint16)];
  const request = concat([...header, ...body]);
  connection.post(concat([uint32(request.length), request]));
  const start = await incoming.peek(4);
  const size = viewOf(start).getUint32(0);
  const isResponse = size >= MIN_RESPONSE && size <= MAX_RESPONSE &&
    viewOf(await incoming.peek(8)).getUint32(4) === CORRELATION_ID;
  if (!isResponse) throw attempt.wrongProtocol("Kafka", start);
  return (await incoming.take(4 + size)).subarray(8);
}

/** A listener that wants a login hangs up on any other request. This one names no topic. */
async function askWithoutLogin(attempt: Attempt, connection: Connection, newest: number) {
  const version = newest >= 4 ? 4 : 1;
  const createsNoTopic = new Uint8Array(version === 4 ? 1 : 0);
  await ask(attempt, connection, [METADATA, version], uint32(0), createsNoTopic).catch((error) => {
    throw codeOf(error) === CLOSED_EARLY ? refused(attempt, "login", NO_LOGIN_GIVEN) : error;
  });
  return loggedIn(false);
}

const loadSasl = () => import("./login/sasl.ts");

export const preload = ({ requireLogin }: ProbeSettings) => requireLogin && loadSasl();

/** Unless the URL names one, PLAIN comes first only inside TLS. */
async function logIn(attempt: Attempt, connection: Connection): Promise<Finding> {
  const { target, target: { user, password = "", login } } = attempt;
  const wanted = login?.methods ?? (usesTls(target) ? MECHANISMS.toReversed() : MECHANISMS);
  const propose = (name: string) =>
    ask(attempt, connection, [SASL_HANDSHAKE, 1], counted(name, uint16));
  let mechanism = wanted[0];
  let reply = await propose(mechanism);
  if (viewOf(reply).getInt16(0) === UNSUPPORTED_MECHANISM) {
    const offered: string[] = textOf(reply.subarray(6)).match(/[A-Z][\w-]+/g) ?? [];
    const shared = wanted.find((name) => offered.includes(name));
    if (!shared) throw refused(attempt, "login", `the broker offers only ${offered.join(", ")}`);
    // The broker hangs up after a mechanism that it lacks.
    connection = await attempt.connect();
    reply = await propose(mechanism = shared);
  }
  const error = viewOf(reply).getInt16(0);
  if (error) throw refused(attempt, "login", `this listener takes none (Kafka error ${error})`);
  await (await loadSasl()).saslLogin(attempt, mechanism, user!, password, async (message) => {
    const reply = await ask(attempt, connection, [SASL_AUTHENTICATE, 0], counted(message, uint32));
    const [error, length] = [0, 2].map((at) => viewOf(reply).getInt16(at));
    const end = 4 + Math.max(length, 0);
    if (!error) return textOf(reply.subarray(end + 4));
    throw refused(attempt, "login", textOf(reply.subarray(4, end)) || `Kafka error ${error}`);
  });
  return loggedIn(true, mechanism);
}

export const probe: Probe = async (attempt) => {
  const connection = await attempt.connect();
  const response = viewOf(await ask(attempt, connection, [API_VERSIONS, 0]));
  const error = response.getInt16(0);
  if (error !== 0) throw new Failure(`not ready: Kafka error ${error}`);
  const newest = new Map<number, number>();
  for (let at = 6; at + API_BYTES <= response.byteLength; at += API_BYTES) {
    newest.set(response.getUint16(at), response.getUint16(at + 4));
  }
  if (!newest.has(PRODUCE)) {
    const why = "it speaks Kafka, but takes no messages; is it a controller's port?";
    throw new Failure(why, "EPROTO");
  }
  const { target: { user }, settings: { requireLogin } } = attempt;
  if (requireLogin && user) return await logIn(attempt, connection);
  if (requireLogin) return await askWithoutLogin(attempt, connection, newest.get(METADATA) ?? 1);
  noteUntestedLogin(attempt, user);
  return { detail: "accepting clients" };
};
