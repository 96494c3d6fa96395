import { clientsThatFit } from "../../lib/session/client_limit.ts";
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
import { netrexTunnel } from "./throughput_jobs.ts";

/** 10,000, unless the hard limit on open files allows fewer pairs of sockets. */
const MANY = Math.min(10_000, clientsThatFit(2));
const label = (count: number) => count.toLocaleString("en");

const cold = (measure: (t: Scope) => Promise<Sample>): Contender => () =>
  Promise.resolve(() => afresh(measure));

/** Starts netrex, and gives it with the arguments that make the load generator hold peers on it. */
type Holder = (t: Scope, count: number) => Promise<[Process, (string | number)[]]>;

const HOLDERS: Record<string, Holder> = {
  "forwarded connections": async (t, count) => {
    const { port, process } = await netrexForward()(t, await echoServer(t, "tcp"));
    return [process!, ["hold-tcp", count, port]];
  },
  channels: async (t, count) => {
    const other = t.freePort();
    const { port, process } = await netrex(
      t,
      (port) => `-L 127.0.0.1:${other} -L 127.0.0.1:${port} -f c -d -o none`,
    );
    return [process!, ["hold-tcp", count, port, other]];
  },
  "forwarded UDP peers": async (t, count) => {
    const { port, process } = await netrexForward("-u")(t, await echoServer(t, "udp"));
    return [process!, ["hold-udp", count, port]];
  },
};

const holding = (holder: Holder, count: number) =>
  cold(async (t) => {
    const [process, args] = await holder(t, count);
    const before = cpuSeconds(process);
    await firstNumber(startLoad(t, ...args));
    await pause(500);
    return [process.megabytes("VmRSS"), (cpuSeconds(process) - before) / count * 1e6];
  });

const IDLE_JOBS = Object.entries(HOLDERS).map(([peers, holder]): Job => ({
  title: `${label(MANY)} idle ${peers}`,
  metrics: [lower("MB resident"), lower("CPU µs to set up each")],
  cold: true,
  contenders: {
    netrex: holding(holder, MANY),
    [`${label(1_000)} of them`]: holding(holder, 1_000),
  },
  goals: [{ bound: 500 }, { against: `${label(1_000)} of them`, metric: 1, bound: 1 }],
}));

const FLOOD_MS = 2_000;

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
  title: `Endless sender and stalled reader, worst of ${Object.keys(STALLED_MODES).length} modes`,
  metrics: [lower("MB resident at peak")],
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
  title: "Reverse tunnel, 1,000 visitors at once, 64 kB echoed and compared for each",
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
