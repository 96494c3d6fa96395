// PostgreSQL's start-up exchange, judged as libpq's PQping and so `pg_isready` judge it: a request
// for a password or any error shows a server that is up, except for "cannot connect now".
import { codeOf, Failure } from "../../../base/errors.ts";
import { type Wire, writeAll } from "../../../base/wire.ts";
import {
  messageSize,
  opening,
  parseError,
  PROTOCOL_3_0,
  SSL_REQUEST,
} from "../../../protocols/postgres/messages.ts";
import type { Attempt, Finding, Probe } from "../../attempts/attempt.ts";
import type { Incoming } from "../../exchange/incoming.ts";
import { type ProbeSettings, usesTls } from "../../model.ts";
import { noteUntestedLogin, notLoggedIn } from "../login/verdict.ts";

export { readList } from "./postgres_url.ts";

const TERMINATE = Uint8Array.of(0x58, 0, 0, 0, 4);
/** Starting up, recovering or shutting down. */
const CANNOT_CONNECT_NOW = "57P03";
const MAX_MESSAGE = 1 << 15;
/** Authentication, error, notice, parameter, key, ready, and protocol version. */
const START_UP_TYPES = "RENSKZv";

/** Reads a single byte, so that nothing sent in the clear can pass for part of the TLS session. */
async function askForTls(wire: Wire, required: boolean): Promise<boolean> {
  await writeAll(wire, opening(SSL_REQUEST));
  const answer = new Uint8Array(1);
  if (await wire.read(answer) === null) throw new Failure("connected, but the peer closed");
  const letter = String.fromCharCode(answer[0]);
  if (letter === "S" || (letter === "N" && !required)) return letter === "S";
  throw letter === "N"
    ? new Failure("the server has TLS turned off, and the URL requires it", "ETLS")
    : new Failure("the peer did not answer PostgreSQL's request for TLS", "EPROTO");
}

async function readMessage(attempt: Attempt, incoming: Incoming) {
  const type = String.fromCharCode((await incoming.peek(1))[0]);
  if (!START_UP_TYPES.includes(type)) {
    throw attempt.wrongProtocol("PostgreSQL", await incoming.peek(1));
  }
  const size = messageSize(await incoming.peek(5));
  if (size < 5 || size > MAX_MESSAGE) {
    throw attempt.wrongProtocol("PostgreSQL", await incoming.peek(1));
  }
  return { type, body: (await incoming.take(size)).subarray(5) };
}

function judgeError(attempt: Attempt, body: Uint8Array): Finding {
  const { state, message: text } = parseError(body);
  const message = attempt.excerpt(text);
  if (state === CANNOT_CONNECT_NOW || state.length !== 5) {
    throw new Failure(`not ready: ${message}`);
  }
  return notLoggedIn(attempt, message, message);
}

const loadDriver = () => import("./postgres_query.ts");

export const preload = ({ query, requireLogin }: ProbeSettings) =>
  (query || requireLogin) && loadDriver();

/** As in libpq, `prefer` and `allow` try the other way if the server will not have the first. */
async function logIn(attempt: Attempt): Promise<Finding> {
  const { target, settings, prepared: { net } } = attempt;
  const { logIn, WRONG_TRANSPORT } = await loadDriver();
  let isSecure = false;
  const once = async (asks: boolean) => {
    const startTls = async (wire: Wire) =>
      isSecure = asks && await askForTls(wire, usesTls(target));
    return await logIn(attempt, await attempt.dial(startTls));
  };
  if (!target.mayUpgrade) return await once(usesTls(target));
  const asksFirst = !target.login?.triesPlainFirst;
  const isJudged = net.tls.ca || settings.certDays !== undefined ||
    target.trust?.verify !== "nothing" || target.trust.needsTls13;
  return await once(asksFirst).catch((first) => {
    if (codeOf(first) !== WRONG_TRANSPORT || (asksFirst && (!isSecure || isJudged))) throw first;
    attempt.pause = 0;
    delete attempt.facts.tls;
    return once(!asksFirst).catch((second) => {
      throw codeOf(second) === WRONG_TRANSPORT ? first : second;
    });
  });
}

export const probe: Probe = async (attempt) => {
  const { target, target: { user, database } } = attempt;
  if (attempt.settings.query || attempt.settings.requireLogin) return await logIn(attempt);
  const connection = await attempt.connect(
    usesTls(target) ? (wire) => askForTls(wire, true) : undefined,
  );
  const parameters = ["user", user!, "application_name", "netrex"];
  if (database) parameters.push("database", database);
  connection.post(opening(PROTOCOL_3_0, `${parameters.join("\0")}\0\0`));
  while (true) {
    const { type, body } = await readMessage(attempt, connection.incoming);
    if (type === "E") return judgeError(attempt, body);
    // Method zero is no password at all. The server then goes on until it is ready for a query.
    if (type === "R" && body.subarray(0, 4).some((byte) => byte !== 0)) {
      noteUntestedLogin(attempt, target.password);
      return { detail: "accepting clients (password required)" };
    }
    if (type === "Z") {
      await connection.send(TERMINATE);
      return { detail: "accepting clients" };
    }
  }
};
