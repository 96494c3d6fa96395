// The things that are soaked, each as its processes and one step of traffic through them.
import type { Process } from "../../tests/support/process.ts";
import type { Scope } from "../../tests/support/scope.ts";
import { Socket } from "../../tests/support/sockets.ts";
import { MEMBERS, playHubRound } from "./hub.ts";
import { playClient, playServer } from "./pairs.ts";

export interface Arena {
  readonly processes: Process[];
  readonly connectionsInStep: number;
  readonly stepsAtOnce: number;
  step(seed: number): Promise<unknown>;
}

/** Not through the scope, which would remember a hundred thousand closed sockets. */
const connect = async (port: number) =>
  new Socket(await Deno.connect({ hostname: "127.0.0.1", port })).claim();

/** A server for conversations. Each call of `served` stands for one of them, whichever that is. */
function backend(t: Scope): { address: string; served: () => Promise<void> } {
  const listener = t.own(Deno.listen({ hostname: "127.0.0.1", port: 0, tcpBacklog: 4096 }));
  let lastAccept: Promise<unknown> = Promise.resolve();
  return {
    address: `127.0.0.1:${listener.addr.port}`,
    async served() {
      const accepting = lastAccept.then(() => listener.accept());
      lastAccept = accepting;
      await playServer(new Socket(await accepting).claim());
    },
  };
}

function pairing(processes: Process[], port: number, served: () => Promise<void>): Arena {
  const step = (seed: number) =>
    Promise.all([connect(port).then((socket) => playClient(socket, seed)), served()]);
  return { processes, connectionsInStep: 1, stepsAtOnce: 24, step };
}

export const ARENAS: Record<string, (t: Scope) => Promise<Arena>> = {
  async forward(t) {
    const { address, served } = backend(t);
    const [netrex, port] = await t.start(`forward 127.0.0.1:0 ${address}`);
    return pairing([netrex], port, served);
  },

  /** The same with thousands at once, which is when memory is slow to be given back. */
  async crowd(t) {
    return { ...await ARENAS.forward(t), stepsAtOnce: 3_000 };
  },

  async channels(t) {
    const netrex = t.netrex("-L 127.0.0.1:0 -L 127.0.0.1:0 --fm channels -d -o none");
    const [left, right] = [await netrex.port(1), await netrex.port(2)];
    return pairing([netrex], left, () => connect(right).then(playServer));
  },

  async tunnel(t) {
    const { address, served } = backend(t);
    const env = { NETREX_TOKEN: crypto.randomUUID() };
    const [relay, port] = await t.start("relay 127.0.0.1:0", { env });
    const expose = t.netrex(`expose ${address} --via 127.0.0.1:${port} --port ${t.freePort()}`, {
      env,
    });
    const [, exposed] = await expose.says(/Exposed .*:(\d+)/);
    return pairing([relay, expose], Number(exposed), served);
  },

  async hub(t) {
    const [netrex, port] = await t.start("-L 127.0.0.1:0 --fm hub -d -o none --stall 1m");
    const witness = await t.connect(port);
    await netrex.says(/Accepted/);
    const step = (seed: number) => playHubRound(witness, () => connect(port), seed);
    return { processes: [netrex], connectionsInStep: MEMBERS, stepsAtOnce: 1, step };
  },
};

/** Rejects at the first wrong byte or ending, or if netrex does not get back to its sockets. */
export async function soak(arena: Arena, connections: number, firstSeed: number): Promise<void> {
  const baselines = arena.processes.map((process) => process.baseline());
  const end = firstSeed + Math.ceil(connections / arena.connectionsInStep);
  let next = firstSeed;
  await Promise.all(Array.from({ length: arena.stepsAtOnce }, async () => {
    for (let seed; (seed = next++) < end;) {
      await arena.step(seed).catch((cause) => {
        next = end;
        throw new Error(`step ${seed} failed`, { cause });
      });
    }
  }));
  await Promise.all(arena.processes.map((process, at) => process.returnsTo(baselines[at])));
}
