// A login to PostgreSQL and `--query`, through node-postgres. The connection and its TLS are the
// attempt's.
import { Buffer } from "node:buffer";
import pg from "pg";
import { causeOf, Failure, ignore } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";
import type { Attempt, Finding } from "../../attempts/attempt.ts";
import { WireStream } from "../../exchange/wire_stream.ts";
import { loggedIn, refused } from "../login/verdict.ts";
import { guardLogin } from "./postgres_login.ts";
import { judgeRows, MAX_ROWS, type Row, timeLimit } from "./rows.ts";

/** The package has no types, so what is used of it is given here. */
interface Client {
  readonly connection: Protocol;
  on(event: "error", listener: () => void): void;
  connect(): Promise<void>;
  query(statement: unknown): Promise<unknown>;
  end(): Promise<void>;
}

interface Protocol {
  parse(statement: { text: string }): void;
  bind(portal: { values: string[] }): void;
  execute(portal: { rows: number }): void;
  flush(): void;
  sync(): void;
}

/** Starting up, recovering or shutting down. */
const CANNOT_CONNECT_NOW = "57P03";
/** What pg_hba.conf gives a client that it has no line for. */
const NOT_AUTHORIZED = "28000";
/** The code of a refusal that came before any password, which TLS, or its lack, may be the cause of. */
export const WRONG_TRANSPORT = "EHBA";

/**
 * Prepared statements, of which the server takes only one each, so none can follow a COMMIT. They
 * go as one batch: a pooler then never sees an open transaction, which PgBouncer's statement mode
 * forbids, and passes on no setting.
 */
function firstRows(client: Client, attempt: Attempt): Promise<Row[]> {
  const { target: { searchPath }, settings: { query } } = attempt;
  const setUp = [
    ["begin read only"],
    [`set local statement_timeout = ${timeLimit(attempt)}`],
    ...searchPath ? [["select set_config('search_path', $1, true)", searchPath]] : [],
  ];
  const statements = [...setUp, [query!], ["rollback"]];
  const rows: Row[] = [];
  let done = 0;
  const next = () => ++done === statements.length && client.connection.sync();
  return new Promise((resolve, reject) =>
    client.query({
      submit(protocol: Protocol) {
        for (const [text, ...values] of statements) {
          protocol.parse({ text });
          protocol.bind({ values });
          protocol.execute({ rows: MAX_ROWS });
        }
        // After a Sync, PgBouncer would put its own complaint in place of the statement's error.
        protocol.flush();
      },
      handleDataRow: ({ fields }: { fields: Row }) => done === setUp.length && rows.push(fields),
      ...{ handleCommandComplete: next, handlePortalSuspended: next, handleEmptyQuery: next },
      ...{ handleRowDescription: ignore, handleCopyData: ignore, handleCopyInResponse: ignore },
      handleError(error: unknown) {
        client.connection.sync();
        reject(error);
      },
      handleReadyForQuery: () => resolve(rows),
    })
  );
}

export async function logIn(attempt: Attempt, wire: Wire): Promise<Finding> {
  const { target: { user, password, database, login }, serverCertificate } = attempt;
  const stream = Object.assign(new WireStream(wire), {
    getPeerCertificate: () => ({ raw: Buffer.from(serverCertificate!) }),
  });
  const client: Client = new pg.Client({
    ...{ stream, user, database: database || user, application_name: "netrex" },
    ...{ ssl: false, sslnegotiation: "postgres" },
    enableChannelBinding: serverCertificate && login?.channelBinding !== "disable",
    password() {
      if (password) return password;
      throw new Error("the server wants a password, and neither the URL nor PGPASSWORD has one");
    },
  });
  client.on("error", ignore);
  let wasAsked = true;
  const step = <T>(what: "login" | "query", work: Promise<T>) =>
    Promise.race([
      stream.failed,
      work.catch((error) => {
        if (error instanceof Failure) throw error;
        if (error.code === CANNOT_CONNECT_NOW) {
          throw new Failure(`not ready: ${attempt.excerpt(error.message)}`);
        }
        const failure = refused(attempt, what, error.severity ? error.message : causeOf(error));
        const isEarly = error.code === NOT_AUTHORIZED && !wasAsked;
        throw isEarly ? new Failure(failure.message, WRONG_TRANSPORT) : failure;
      }),
    ]);

  const connected = client.connect();
  const guarded = guardLogin(attempt, wire, (message) => stream.push(Buffer.from(message)));
  // The driver may be satisfied only after the guard is.
  wasAsked = await Promise.race([guarded, step("login", connected).then(() => guarded)]);
  stream.startReading();
  await step("login", connected);
  try {
    if (!attempt.settings.query) return loggedIn(true);
    attempt.awaiting("logged in, but the query did not finish");
    const rows = await step("query", firstRows(client, attempt)).catch(async (error) => {
      await step("query", client.query("rollback")).catch(ignore);
      throw error;
    });
    return judgeRows(attempt, rows);
  } finally {
    await Promise.race([client.end(), stream.failed]).catch(ignore);
  }
}
