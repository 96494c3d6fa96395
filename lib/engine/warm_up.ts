// The first connections of a process are 5 to 15 ms slow, while the runtime loads and compiles what
// they need. Where a suite times its very first connection, netrex makes those connections itself.
import type { Endpoint } from "../base/endpoint.ts";
import { ignore } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { withDeadline } from "../base/time.ts";
import type { Network } from "../net/network.ts";
import { parseFault } from "../stages/fault.ts";
import { ClientLimit } from "./client_limit.ts";
import { RouteTable } from "./route_table.ts";
import { Runtime } from "./runtime.ts";
import { SocketSource } from "./sources/socket.ts";
import { Pool } from "./targets/pool.ts";

/** Enough to pass the points at which the timers and the poller change to their long-run ways. */
const CONNECTIONS = 12;
const LIMIT_MS = 1_000;

const SILENT: Reporter = {
  ...{ event: ignore, detail: ignore, result: ignore, warn: ignore, error: ignore, live: ignore },
  flush: () => Promise.resolve(),
};

async function sendOneByte(from: Endpoint, to: Endpoint): Promise<void> {
  await ReadableStream.from([new Uint8Array(1)]).pipeTo(from.writable);
  await Array.fromAsync(to.readable);
}

/** Sends a few bytes through a private forward on loopback. It never fails. */
export async function warmUp(given: Network): Promise<void> {
  const network = given.reportingTo(SILENT);
  const runtime = new Runtime({ reporter: SILENT, rules: {}, drain: 0, seed: 0 });
  const address = { transport: "tcp", host: "127.0.0.1", port: 0 } as const;
  const server = await network.listen(address).catch(ignore);
  if (!server) return;
  const target = { address: { ...address, port: server.addresses[0].port! }, copies: 1 };
  const spec = {
    name: "warm-up",
    source: new SocketSource(
      [address],
      (each) => network.listen(each),
      new ClientLimit(CONNECTIONS),
    ),
    target: new Pool([target], { network }),
    faults: [{ fault: parseFault("delay=1ms", "the warm-up") }],
  };
  const running = runtime.run(() => new RouteTable(SILENT, true).add(runtime, spec).then(ignore));
  await withDeadline(LIMIT_MS, undefined, async (signal) => {
    await Promise.race([runtime.started, running]);
    for (let made = 0; made < CONNECTIONS; made++) {
      const client = await network.dial({ ...address, port: spec.source.bound[0].port! }, signal);
      const far = (await server.accept())!;
      await Promise.all([sendOneByte(client, far), sendOneByte(far, client)])
        .finally(() => [client, far].forEach((end) => end.close()));
    }
  }).catch(ignore);
  server.close();
  runtime.abandon();
  await running.catch(ignore);
}
