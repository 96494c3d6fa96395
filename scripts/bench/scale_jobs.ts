import { clientsThatFit } from "../../lib/engine/client_limit.ts";
import { assertSameBytes, noise } from "../../tests/support/data.ts";
import type { Process } from "../../tests/support/process.ts";
import type { Scope } from "../../tests/support/scope.ts";
import { pause } from "../../tests/support/wait.ts";
import { type Contender, type Job, lower, type Sample } from "./job.ts";
import {
  afresh,
  cpuSeconds,
  echoServer,
  firstNumber,
  netrex,
  netrexForward,
  secondsFor,
  startLoad,
} from "./rig.ts";
import { netrexTunnel } from "./encrypted_jobs.ts";

/** 10,000, unless the hard limit on open files allows fewer pairs of sockets. */
const MANY = Math.min(10_000, clientsThatFit(2));

const cold = (measure: (t: Scope) => Promise<Sample>): Contender => () =>
  Promise.resolve(() => afresh(measure));

/** Starts netrex, and gives it with the arguments that make the load generator hold peers on it. */
type Holder = (t: Scope) => Promise<[Process, (string | number)[]]>;

const HOLDERS: Record<string, Holder> = {
  connections: async (t) => {
    const { port, process } = await netrexForward()(t, await echoServer(t, "tcp"));
    return [process!, ["hold-tcp", port]];
  },
  channels: async (t) => {
    const other = t.freePort();
    const { port, process } = await netrex(
      t,
      (port) => `-L 127.0.0.1:${other} -L 127.0.0.1:${port} -f c -d -o none`,
    );
    return [process!, ["hold-tcp", port, other]];
  },
  "UDP peers": async (t) => {
    const { port, process } = await netrexForward("-u")(t, await echoServer(t, "udp"));
    return [process!, ["hold-udp", port]];
  },
};

/** What is resident for each peer beyond the first `FEW`, which pay for the runtime's own growth. */
const FEW = 1_000;

const holding = (holder: Holder) =>
  cold(async (t) => {
    const [process, [mode, ...ports]] = await holder(t);
    const hold = async (count: number) => {
      const before = cpuSeconds(process);
      await firstNumber(startLoad(t, mode, count, ...ports));
      await pause(250);
      return [process.megabytes("VmRSS"), (cpuSeconds(process) - before) / count * 1e6];
    };
    const [[few], [all, cpu]] = [await hold(FEW), await hold(MANY - FEW)];
    return [(all - few) / (MANY - FEW) * 1000, all, cpu];
  });

const IDLE_JOBS = Object.entries(HOLDERS).map(([peers, holder], at): Job => ({
  title: `${MANY.toLocaleString("en")} idle ${peers}`,
  metrics: [lower("kB each"), lower("MB in all"), lower("CPU µs to set up each")],
  cold: true,
  unpinned: true,
  once: true,
  contenders: { netrex: holding(holder) },
  goals: [{ bound: at === 0 ? 12 : undefined }, { metric: 1, bound: 500 }],
}));

const FLOOD_MS = 1_000;

/** In `args`, PORT is where the endless sender connects and DEAF a server that never reads. */
const flooded = (args: string) =>
  cold(async (t) => {
    const deaf = t.listen().serve(() => {});
    const port = t.freePort();
    const line = args.replace("PORT", `127.0.0.1:${port}`).replace("DEAF", deaf.address);
    const process = t.shell(`exec "$NETREX" ${line}`, { holdStdout: true });
    if (args.includes("PORT")) {
      await t.untilListening(port);
      t.spawn(
        `socat -u -b 60000 /dev/zero ${args.includes("udp://") ? "UDP" : "TCP"}:127.0.0.1:${port}`,
      );
    }
    await pause(FLOOD_MS);
    return [process.megabytes("VmHWM")];
  });

const STALLED_MODES: Record<string, string> = {
  "stdin": "DEAF </dev/zero",
  "--ss 1": "DEAF --ss 1 </dev/zero",
  "-i rand": "DEAF -i rand",
  "stdout": "-l PORT",
  "-o hex": "-l PORT -o hex",
  "-i echo": "-l PORT -i echo -o none",
  "-e": "-l PORT -e 'sleep 9'",
  "hub": "-l PORT DEAF -f hub -o none",
  "channels": "-l PORT DEAF -f channels -o none",
  "linger-channels": "-l PORT DEAF -f lc -o none",
  "forward": "forward PORT DEAF",
  "UDP to stdout": "-l udp://PORT",
  "UDP to TCP": "forward udp://PORT DEAF",
  "--fault delay": "forward PORT DEAF --fault delay=100ms",
};

const STALLED: Job = {
  title: `Stalled reader, worst of ${Object.keys(STALLED_MODES).length}`,
  unpinned: true,
  metrics: [lower("MB at peak")],
  once: true,
  cold: true,
  contenders: {
    netrex: (t) =>
      Promise.resolve(async () => {
        let worst = 0;
        for (const args of Object.values(STALLED_MODES)) {
          worst = Math.max(worst, ...await (await flooded(args)(t))());
        }
        return [worst];
      }),
  },
  goals: [{ bound: 100 }],
};

const VISITORS: Job = {
  title: "Tunnel, 1,000 visitors at once",
  unpinned: true,
  metrics: [lower("s")],
  cold: true,
  contenders: {
    netrex: cold(async (t) => {
      const { port } = await netrexTunnel(t, t.echoServer().port);
      const visit = async () => {
        const visitors = await Promise.all(Array.from({ length: 1_000 }, () => t.connect(port)));
        // Nobody leaves until everybody has been served.
        await Promise.all(visitors.map(async (visitor, seed) => {
          const data = noise(64_000, seed);
          assertSameBytes(
            (await Promise.all([visitor.read(data.length), visitor.send(data)]))[0],
            data,
          );
        }));
      };
      return [await secondsFor(visit)];
    }),
  },
  goals: [{}],
};

export const SCALE_JOBS = [...IDLE_JOBS, STALLED, VISITORS];
