// The control port's connections. `Deno.serve` accepts without limit, and stops for good when the
// descriptors run out, so they are accepted here and handed to the runtime's HTTP server one by one.
import type { Listener } from "../base/endpoint.ts";
import { ignore } from "../base/errors.ts";
import { sleep } from "../base/time.ts";

export type RequestHandler = (request: Request) => Promise<Response>;

interface RuntimeInternals {
  /** Takes over `conn`, and closes it when the client leaves or `signal` aborts. */
  serveHttpOnConnection(
    conn: Deno.Conn,
    signal: AbortSignal,
    handler: RequestHandler,
    onError: () => Response,
    onListen: () => void,
  ): { finished: Promise<void> };
}

const runtime: RuntimeInternals = Reflect.get(Deno, Reflect.get(Deno, "internal"));
const serverError = () => new Response(null, { status: 500 });

/** A connection that was used more recently than this may have a request on its way. */
const IDLE_MS = 500;
/** A client gets this long to send a request's body, while others wait for its place. */
const BUSY_MS = 10_000;

class Connection {
  readonly finished: Promise<void>;
  /** From when it may be closed to make way for a new client. */
  yieldsAt = performance.now() + IDLE_MS;
  readonly #closing = new AbortController();

  constructor(conn: Deno.Conn, handle: RequestHandler) {
    let requests = 0;
    const handler: RequestHandler = (request) => {
      requests++;
      this.yieldsAt = performance.now() + BUSY_MS;
      return handle(request).finally(() => {
        if (--requests === 0) this.yieldsAt = performance.now() + IDLE_MS;
      });
    };
    const { signal } = this.#closing;
    this.finished = runtime.serveHttpOnConnection(conn, signal, handler, serverError, ignore)
      .finished.catch(ignore);
  }

  close(): void {
    this.#closing.abort();
  }
}

/** Serves at most `capacity` clients at once. The longest idle makes way for a new one. */
export async function serveConnections(
  listener: Listener<{ conn: Deno.Conn; reset(): void }>,
  capacity: number,
  handle: RequestHandler,
): Promise<void> {
  const open = new Set<Connection>();
  let departure = new AbortController();
  for (let client; (client = await listener.accept());) {
    while (open.size >= capacity) {
      const idlest = open.values().reduce((a, b) => a.yieldsAt <= b.yieldsAt ? a : b);
      const wait = idlest.yieldsAt - performance.now();
      if (wait > 0) {
        await sleep(Math.min(wait, IDLE_MS), (departure = new AbortController()).signal);
      } else if (open.delete(idlest)) idlest.close();
    }
    try {
      const connection = new Connection(client.conn, handle);
      open.add(connection);
      connection.finished.then(() => open.delete(connection) && departure.abort());
    } catch {
      // The runtime refuses a connection that was reset while it waited, and may have closed it.
      Promise.try(client.reset).catch(ignore);
    }
  }
}
