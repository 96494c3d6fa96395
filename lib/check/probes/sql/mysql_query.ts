// A login to MySQL or MariaDB and `--query`, through mysql2. The connection and its TLS are the
// attempt's.
import { Buffer } from "node:buffer";
import { type Connection, createConnection, type QueryError } from "mysql2";
import { codeOf, Failure, ignore } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";
import { packet } from "../../../protocols/mysql/packets.ts";
import type { Attempt, Finding } from "../../attempts/attempt.ts";
import { WireStream } from "../../exchange/wire_stream.ts";
import { mayUseTls, usesTls } from "../../model.ts";
import { loggedIn, refused } from "../login/verdict.ts";
import { loginMethod } from "./mysql_login.ts";
import { judgeGreeting, NOT_READY, readPacket } from "./mysql_packets.ts";
import { judgeRows, MAX_ROWS, type Row, timeLimit } from "./rows.ts";

/** The server counts a login that is given up toward blocking this host, so few are tried. */
const PAUSE_AFTER_GIVING_UP_MS = 30_000;
const NEEDS_SERVER_KEY = "without TLS, it needs allowPublicKeyRetrieval=true or " +
  "serverRSAPublicKeyFile in the URL";

interface Session {
  readonly driver: Connection;
  readonly stream: WireStream;
  readonly connected: Promise<void>;
  readonly isMariaDb: boolean;
  /** Set once the driver has asked for TLS. It is to be called when the handshake is done. */
  readonly onSecure?: () => void;
}

/** Gives the driver the greeting, and lets it go as far as asking for TLS. */
async function greet(attempt: Attempt, wire: Wire): Promise<Session> {
  const { target } = attempt;
  const { payload } = await readPacket(attempt, wire);
  const { version, offersTls } = judgeGreeting(attempt, payload);
  if (usesTls(target) && !offersTls) {
    throw new Failure("the server has TLS turned off, and the URL requires it", "ETLS");
  }
  const tls = mayUseTls(target) && offersTls;
  const { user, password = "", database, login = {} } = target;
  const onSocket = (target.socket ?? target.address).transport === "unix";
  const stream = new WireStream(wire);
  const ed25519 = (nonce: Uint8Array) =>
    loginMethod("client_ed25519", password)(nonce).then((proof) => Buffer.from(proof!));
  const parsec = loginMethod("parsec", "");
  // PAM's methods show the password, so they get it only where the URL demands TLS.
  const shown = usesTls(target) && !login.refusesCleartext ? password : "";
  const inClear = () => () => Buffer.from(`${shown}\0`);
  const driver = createConnection({
    ...{ stream, user, password, database, ssl: tls ? {} : undefined },
    ...{ connectTimeout: 0, disableEval: true, rowsAsArray: true, flags: ["-LOCAL_FILES"] },
    ...{ serverPublicKey: login.serverKey, allowPublicKeyRetrieval: login.asksForServerKey },
    // With a stream it dials nothing. This tells it that nobody can listen in.
    socketPath: onSocket ? "socket" : undefined,
    typeCast: (field) => field.string("utf8"),
    authPlugins: {
      client_ed25519: () => ed25519,
      parsec: () => async (data: Uint8Array) => Buffer.from((await parsec(data))!),
      // The driver would encrypt it, which a server does not expect inside TLS.
      ...tls && { sha256_password: () => () => Buffer.from(`${password}\0`) },
      dialog: inClear,
      mysql_clear_password: inClear,
    },
  });
  const connected = new Promise<void>((resolve, reject) =>
    driver.on("connect", () => resolve()).on("error", reject)
  );
  connected.catch(ignore);
  const asked = Promise.withResolvers<() => void>();
  Object.assign(driver, { startTLS: asked.resolve });
  stream.push(packet(0, payload));
  const onSecure = tls ? await Promise.race([asked.promise, connected]) ?? undefined : undefined;
  await stream.written;
  return { driver, stream, connected, onSecure, isMariaDb: version.includes("MariaDB") };
}

async function open(attempt: Attempt): Promise<Session> {
  let session: Session | undefined;
  const wire = await attempt.dial(async (wire) =>
    (session = await greet(attempt, wire)).onSecure !== undefined
  ).catch((error) => {
    if (codeOf(error) === "ETLS") attempt.pause = PAUSE_AFTER_GIVING_UP_MS;
    throw error;
  });
  const { stream, onSecure } = session!;
  stream.wire = wire;
  stream.startReading();
  onSecure?.();
  return session!;
}

export async function logIn(attempt: Attempt): Promise<Finding> {
  const { driver, stream, connected, isMariaDb } = await open(attempt);
  const step = <T>(what: "login" | "query", work: Promise<T>) =>
    Promise.race([
      stream.failed,
      work.catch(({ message, errno, code }: QueryError) => {
        if (code === "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED") {
          const failure = refused(attempt, what, NEEDS_SERVER_KEY);
          attempt.pause = PAUSE_AFTER_GIVING_UP_MS;
          throw failure;
        }
        const text = errno ? `${message}, error ${errno}` : message;
        throw NOT_READY.includes(errno!)
          ? new Failure(`not ready: ${attempt.excerpt(text)}`)
          : refused(attempt, what, text);
      }),
    ]);
  const run = (sql: string) =>
    step(
      "query",
      new Promise<unknown>((resolve, reject) =>
        driver.query(sql, (error, rows) => error ? reject(error) : resolve(rows))
      ),
    );

  await step("login", connected);
  try {
    if (!attempt.settings.query) return loggedIn(true, String(attempt.facts.version));
    attempt.awaiting("logged in, but the query did not finish");
    const limit = isMariaDb
      ? `max_statement_time = ${timeLimit(attempt) / 1000}`
      : `max_execution_time = ${timeLimit(attempt)}`;
    // For the session: a statement such as DROP would end a read-only transaction, and then run.
    await run("set session transaction read only");
    await run(`set session sql_select_limit = ${MAX_ROWS}`);
    // Servers that only speak the protocol may lack the variable.
    await run(`set session ${limit}`).catch(ignore);
    const rows = await run(attempt.settings.query!);
    return judgeRows(attempt, Array.isArray(rows) ? rows.filter(Array.isArray) as Row[] : []);
  } finally {
    await Promise.race([new Promise((resolve) => driver.end(resolve)), stream.failed]).catch(
      ignore,
    );
    await stream.written;
  }
}
