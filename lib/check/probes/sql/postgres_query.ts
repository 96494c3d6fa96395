// `--query` on PostgreSQL, through node-postgres. The connection and its TLS are the attempt's.
import pg from "pg";
import { causeOf, Failure, ignore } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";
import type { Attempt, Finding } from "../../attempts/attempt.ts";
import { textOf } from "../../exchange/binary.ts";
import { notSpoken, readBytes } from "../../exchange/wire_lines.ts";
import { WireStream } from "../../exchange/wire_stream.ts";
import { judgeRows, MAX_ROWS, refused, type Row, timeLimit } from "./rows.ts";

/** The package has no types, so what is used of it is given here. */
interface Client {
  readonly connection: { sync(): void };
  on(event: "error", listener: () => void): void;
  connect(): Promise<void>;
  query(statement: unknown, values?: string[]): Promise<unknown>;
  end(): Promise<void>;
}

/** Starting up, recovering or shutting down. */
const CANNOT_CONNECT_NOW = "57P03";

/** As a prepared statement, of which the server takes only one, so none can follow a COMMIT. */
function firstRows(client: Client, text: string): Promise<Row[]> {
  return new Promise((resolve, reject) => {
    const rows: Row[] = [];
    const types = { getTypeParser: () => String };
    const query = new pg.Query({ text, types, rows: MAX_ROWS, rowMode: "array" });
    // The driver would ask for the next page, and after an error would not end the exchange.
    const finish = () => client.connection.sync();
    query.handlePortalSuspended = finish;
    query.on("error", finish);
    query.on("row", (row: Row) => rows.push(row)).on("error", reject).on(
      "end",
      () => resolve(rows),
    );
    client.query(query);
  });
}

export async function runQuery(attempt: Attempt, wire: Wire): Promise<Finding> {
  const { target: { user, password, database, searchPath }, settings: { query } } = attempt;
  const stream = new WireStream(wire);
  const client: Client = new pg.Client({
    ...{
      stream,
      user,
      database: database || user,
      ssl: false,
      sslnegotiation: "postgres",
      application_name: "netrex",
    },
    password() {
      if (password) return password;
      throw new Error("the server wants a password, and neither the URL nor PGPASSWORD has one");
    },
  });
  client.on("error", ignore);
  const step = <T>(what: "login" | "query", work: Promise<T>) =>
    Promise.race([
      stream.failed,
      work.catch((error) => {
        if (error.code === CANNOT_CONNECT_NOW) {
          throw new Failure(`not ready: ${attempt.excerpt(error.message)}`);
        }
        throw refused(attempt, what, error.severity ? error.message : causeOf(error));
      }),
    ]);

  const connected = client.connect();
  connected.catch(ignore);
  const start = await readBytes(wire, 1);
  if (!"REv".includes(textOf(start))) throw await notSpoken(attempt, "PostgreSQL", wire, start);
  stream.push(start);
  stream.startReading();
  await step("login", connected);
  try {
    attempt.awaiting("logged in, but the query did not finish");
    // Nothing commits it. A pooler keeps a transaction on one session, and passes on no other setting.
    await step(
      "query",
      client.query(`begin read only; set local statement_timeout = ${timeLimit(attempt)}`),
    );
    if (searchPath) {
      await step("query", client.query("select set_config('search_path', $1, true)", [searchPath]));
    }
    return judgeRows(attempt, await step("query", firstRows(client, query!)));
  } finally {
    await step("query", client.query("rollback")).catch(ignore);
    await Promise.race([client.end(), stream.failed]).catch(ignore);
  }
}
