import type { Listener, SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, ignore } from "../../base/errors.ts";
import { Inbox } from "../../base/inbox.ts";
import { type Reporter, throttledWarning } from "../../base/reporter.ts";
import { sleep, withDeadline } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";

/** One listening socket, whose `accept` may fail for any one client. */
export interface ListeningSocket<Client = Wire> {
  readonly local: SocketAddress;
  accept(): Promise<Client>;
  close(): void;
}

/** The kernel lowers it to its own maximum. */
export const BACKLOG = 4096;
const RETRY_MS = 100;

const [MAX_LINGERING, LINGER_MS] = [64, 1_000];
let lingering = 0;

/** Sends a FIN, and discards input for a moment: closing with data unread would add a reset. */
export async function closeCleanly(wire: Wire): Promise<void> {
  const lingers = ++lingering <= MAX_LINGERING;
  await withDeadline(LINGER_MS, undefined, async () => {
    await wire.closeWrite();
    const discarded = new Uint8Array(4096);
    while (lingers && await wire.read(discarded) !== null);
  }).catch(ignore);
  lingering--;
  wire.close();
}

/** One listener over several sockets, which outlives failed accepts and turns away unwanted clients. */
export function listenerOver<Client extends Pick<Wire, "reset"> = Wire>(
  protocol: string,
  { sockets, addresses }: { sockets: ListeningSocket<Client>[]; addresses: SocketAddress[] },
  reporter: Reporter,
  admits: (client: Client) => boolean = () => true,
  turnAway: (client: Client) => void = (client) => client.reset(),
): Listener<Client> {
  const closing = new AbortController();
  const warn = throttledWarning(reporter);

  async function next(socket: ListeningSocket<Client>): Promise<Client | undefined> {
    while (!closing.signal.aborted) {
      try {
        const client = await socket.accept();
        if (admits(client)) return client;
        turnAway(client);
      } catch (error) {
        const leftAlready = /^(ENOTCONN|ECONNABORTED|ECONNRESET)$/.test(codeOf(error) ?? "");
        if (leftAlready || closing.signal.aborted) continue;
        warn(`cannot accept a client: ${causeOf(error)}; trying again`);
        await sleep(RETRY_MS, closing.signal);
      }
    }
  }

  // With a single socket, clients wait in the kernel until asked for. With more, one each is taken.
  const inbox = new Inbox<Client>(sockets.length, (client) => client.reset());
  if (sockets.length > 1) {
    sockets.forEach(async (socket) => {
      for (let client; (client = await next(socket));) await inbox.put(client);
    });
  }

  return {
    protocol,
    addresses,
    accept: () => sockets.length > 1 ? inbox.take() : next(sockets[0]),
    close() {
      if (closing.signal.aborted) return;
      closing.abort();
      inbox.close();
      for (const socket of sockets) socket.close();
    },
  };
}
