import { NETREX } from "../../tests/support/scope.ts";
import { pause } from "../../tests/support/wait.ts";
import { type Contender, higher, type Job, lower } from "./job.ts";
import { PlacedScope, reapedCpuSeconds } from "./placement.ts";
import {
  afresh,
  asLoad,
  direct,
  firstNumber,
  type Forwarder,
  haproxy,
  load,
  netrex,
  netrexForward,
  onFreePort,
  outputOf,
  portableForward,
  program,
  SECONDS,
  secondsFor,
  socat,
  startLoad,
  withCpu,
} from "./rig.ts";
import { HAS_BBR, onBbr } from "./network.ts";

interface IperfReport {
  end: { sum_received: { bits_per_second: number; bytes: number } };
}

/** Gbit/s through a forwarder, and its CPU seconds for each GB. */
export const iperf = (forwarder: Forwarder, flags = `-t ${SECONDS}`): Contender => async (t) => {
  const server = await program(t, (port) => `iperf3 -s -B 127.0.0.1 -p ${port}`);
  const { port } = await forwarder(t, server.port);
  return () =>
    withCpu(t, async () => {
      const report: IperfReport = JSON.parse(
        await outputOf(t.spawn(`iperf3 -J -c 127.0.0.1 -p ${port} ${flags}`)),
      );
      // The server opens its port anew between runs.
      await pause(50);
      await t.untilListening(server.port);
      const { bits_per_second, bytes } = report.end.sum_received;
      return { sample: [bits_per_second / 1e9], units: bytes / 1e9 };
    });
};

export const BULK = [higher("Gbit/s"), lower("CPU s/GB")];

/** One stream from a load that copies nothing, and so leaves the forwarder as the limit. */
export const stream = (forwarder: Forwarder): Contender => async (t) => {
  const { port } = await forwarder(t, await firstNumber(startLoad(t, "tcp-sink")));
  return () =>
    withCpu(t, async () => {
      const [bytes, seconds] = await load(t, "stream", port, SECONDS / 2);
      return { sample: [bytes * 8 / 1e9 / seconds], units: bytes / 1e9 };
    });
};

const FORWARD_JOBS: Job[] = [{
  title: "Forward a stream",
  metrics: BULK,
  warms: ["netrex", "portable"],
  contenders: {
    netrex: stream(netrexForward()),
    portable: stream(portableForward),
    haproxy: stream(haproxy),
    socat: stream(socat),
    direct: stream(direct),
  },
  goals: [{ against: "haproxy", bound: 1.1 }, { early: true, against: "haproxy" }, {
    of: "portable",
    against: "haproxy",
  }, { against: "socat" }],
}, {
  title: "Forward iperf3",
  metrics: BULK,
  warms: ["netrex"],
  warmUp: 0,
  contenders: { netrex: iperf(netrexForward()), haproxy: iperf(haproxy), direct: iperf(direct) },
  goals: [{ against: "haproxy", bound: 1.1 }, { against: "direct" }],
}, {
  title: "Forward 8 iperf3 streams",
  metrics: BULK,
  warms: ["netrex"],
  warmUp: 0,
  contenders: {
    netrex: iperf(netrexForward(), `-t ${SECONDS} -P 8`),
    haproxy: iperf(haproxy, `-t ${SECONDS} -P 8`),
  },
  goals: [{ against: "haproxy", bound: 1 }],
}];

const LEAVING_BBR: Job = {
  title: "A stream where BBR is the default",
  metrics: BULK,
  warms: ["netrex", "staying on BBR"],
  warmUp: 0,
  sharedOnly: true,
  contenders: {
    netrex: onBbr(stream(netrexForward())),
    "staying on BBR": onBbr(stream(netrexForward()), true),
    haproxy: onBbr(stream(haproxy)),
  },
  goals: [{ against: "staying on BBR" }, { against: "haproxy" }],
};

const STDIO_BYTES = 2 ** 30;

/** From the sender's start to the receiver's end. PORT stands for the port in both commands. */
const stdio = (piped: boolean, listener: string, sender: string): Contender => (t) => {
  const file = t.file("zeros", "");
  Deno.truncateSync(file, STDIO_BYTES);
  const sink = piped ? "| dd bs=1M of=/dev/null status=none" : ">/dev/null";
  const send = piped ? `dd bs=1M if=${file} status=none | ${sender}` : `${sender} <${file}`;
  return Promise.resolve(() =>
    afresh(async (t) => {
      const run = (script: string, port: number) =>
        t.shell(script.replace("PORT", `${port}`), { stdin: "null" });
      const { port, process } = await onFreePort(t, (port) => run(`${listener} ${sink}`, port));
      const before = PlacedScope.cpuSeconds(t) + reapedCpuSeconds(Deno.pid);
      // The sender takes the core of the load, so that each end can have one.
      const seconds = await secondsFor(() =>
        Promise.all([asLoad(t, () => run(send, port)), process!].map(outputOf))
      );
      const gigabytes = STDIO_BYTES / 1e9;
      return [gigabytes / seconds, (reapedCpuSeconds(Deno.pid) - before) / gigabytes];
    })
  );
};

const stdioJob = (piped: boolean): Job => ({
  title: `${piped ? "Pipe to socket to pipe" : "File to socket to stdout"}, 1 GiB`,
  metrics: [higher("GB/s"), lower("CPU s/GB")],
  cold: piped,
  warms: ["netrex"],
  warmUp: 0,
  contenders: {
    netrex: stdio(piped, `${NETREX} -l 127.0.0.1:PORT`, `${NETREX} 127.0.0.1:PORT`),
    "socat -b 1M": stdio(
      piped,
      "socat -b 1048576 -u TCP-LISTEN:PORT,bind=127.0.0.1 -",
      "socat -b 1048576 -u - TCP:127.0.0.1:PORT",
    ),
    ...!piped && {
      "OpenBSD nc": stdio(piped, "nc.openbsd -dl 127.0.0.1 PORT", "nc.openbsd -N 127.0.0.1 PORT"),
    },
  },
  goals: [{ against: "socat -b 1M", bound: 1 }, { against: "OpenBSD nc", bound: 1.25 }],
});

const hub = (start: Forwarder): Contender => () =>
  Promise.resolve(() =>
    afresh(async (t) => {
      const [{ port }, readers, size] = [await start(t, 0), 50, 20e6];
      return await withCpu(t, async () => ({
        sample: [(await load(t, "hub", port, readers, size))[0] / 1e9],
        units: readers * size / 1e9,
      }));
    })
  );

const HUB: Job = {
  title: "Hub, 50 readers",
  metrics: [higher("GB/s"), lower("CPU s/GB")],
  cold: true,
  contenders: {
    netrex: hub((t) => netrex(t, (port) => `-L 127.0.0.1:${port} --fm hub -d -o none`)),
    "ncat --broker": hub((t) => program(t, (port) => `ncat -l --broker 127.0.0.1 ${port}`)),
  },
  goals: [{ against: "ncat --broker", bound: 2 }],
};

const RECORDED_MB = 500;

const transfer = (forwarder: Forwarder): Contender => () =>
  Promise.resolve(() =>
    afresh(async (t) => await (await iperf(forwarder, `-n ${RECORDED_MB}000000`)(t))())
  );

/** As if netrex did nothing but write its file, which has every byte once for each leg. */
const fileAlone: Contender = () =>
  Promise.resolve(() =>
    afresh(async (t) => {
      const before = reapedCpuSeconds(Deno.pid);
      const write = `dd if=/dev/zero of=${t.path("zeros")} bs=1000000 count=${2 * RECORDED_MB}`;
      const seconds = await secondsFor(() => outputOf(t.spawn(write)));
      const gigabytes = RECORDED_MB / 1000;
      return [gigabytes * 8 / seconds, (reapedCpuSeconds(Deno.pid) - before) / gigabytes];
    })
  );

const RECORDING: Job = {
  title: "--record of iperf3",
  metrics: BULK,
  cold: true,
  sharedOnly: true,
  contenders: {
    netrex: transfer((t, target) => netrexForward(`--record ${t.path("bench.pcapng")}`)(t, target)),
    "not recording": transfer(netrexForward()),
    "dd alone": fileAlone,
  },
  goals: [{ against: "dd alone" }, { against: "not recording" }],
};

export const THROUGHPUT_JOBS = [
  ...FORWARD_JOBS,
  ...HAS_BBR ? [LEAVING_BBR] : [],
  stdioJob(false),
  stdioJob(true),
  HUB,
  RECORDING,
];
