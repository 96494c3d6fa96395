import { controlOf, DEFAULT } from "../../tests/support/control.ts";
import { type Contender, higher, type Job, lower } from "./job.ts";
import { loaded } from "./latency_jobs.ts";
import {
  afresh,
  echoServer,
  firstNumber,
  type Forwarder,
  load,
  netrexForward,
  secondsFor,
  startLoad,
} from "./rig.ts";
import { stream } from "./throughput_jobs.ts";

const beside = (measure: (forwarder: Forwarder) => Contender) => ({
  sharedOnly: true,
  contenders: {
    netrex: measure(netrexForward("--control 127.0.0.1:0")),
    "without --control": measure(netrexForward()),
  },
  goals: [{ against: "without --control", bound: 0.95 }],
});

/** The slowest of adding, changing and removing a fault. Each is in force when it is answered. */
const changing = (fault: string): Contender => async (t) => {
  const target = await echoServer(t, "tcp");
  const process = t.netrex(`forward 127.0.0.1:0 127.0.0.1:${target} --control 127.0.0.1:0`);
  const { call } = await controlOf(process);
  await firstNumber(startLoad(t, "hold-tcp", 1_000, await process.port()));
  if ((await call("GET", DEFAULT)).connections !== 1_000) throw new Error("some did not connect");
  const path = `${DEFAULT}/faults`;
  return async () => {
    const seconds = [
      await secondsFor(() => call("POST", path, { name: "it", fault })),
      await secondsFor(() => call("PUT", `${path}/it`, { fault })),
      await secondsFor(() => call("DELETE", `${path}/it`)),
    ];
    return [Math.max(...seconds) * 1000];
  };
};

const [STREAMS, REQUESTS] = [4, 10];

/** The mean time of a request, while bulk streams keep the main thread busy. */
const asking: Contender = async (t) => {
  const sinks = Array.from({ length: STREAMS }, () => firstNumber(startLoad(t, "tcp-sink")));
  const targets = (await Promise.all(sinks)).map((port) => `127.0.0.1:${port}`).join(" ");
  const process = t.netrex(
    `forward 127.0.0.1:0 ${targets} --control 127.0.0.1:0 --fault close=1000GB`,
  );
  const [{ call }, port] = [await controlOf(process), await process.port()];
  let opened = 0;
  return async () => {
    const streams = sinks.map(() => load(t, "stream", port, 1));
    await process.says(/Connected from/, opened += STREAMS);
    const seconds = await secondsFor(async () => {
      for (let left = REQUESTS; left > 0; left--) await call("GET", "/version");
    });
    await Promise.all(streams);
    return [seconds / REQUESTS * 1000];
  };
};

const STARTS = 5;

const starting = (flags: string): Contender => () =>
  Promise.resolve(async () => {
    let seconds = 0;
    for (let left = STARTS; left > 0; left--) {
      seconds += await afresh((t) => secondsFor(() => t.start(`forward 127.0.0.1:0 1 ${flags}`)));
    }
    return [seconds / STARTS * 1000];
  });

export const CONTROL_JOBS: Job[] = [{
  title: "A stream under --control",
  metrics: [higher("Gbit/s"), lower("CPU s/GB")],
  ...beside(stream),
}, {
  title: "Round trips under --control",
  metrics: [higher("per s"), lower("µs at p99"), lower("CPU µs each")],
  ...beside((forwarder) => loaded("round-trips", forwarder)),
}, {
  title: "Change 1,000 connections",
  metrics: [lower("ms")],
  cold: true,
  unpinned: true,
  contenders: { netrex: changing("delay=100ms"), "with hang": changing("hang=0s") },
  goals: [{ bound: 100 }, { of: "with hang", bound: 100 }],
}, {
  title: "GET /version beside 4 streams",
  metrics: [lower("ms")],
  unpinned: true,
  contenders: { netrex: asking },
  goals: [{ bound: 20 }],
}, {
  title: "Start forward",
  metrics: [lower("ms")],
  unpinned: true,
  contenders: { netrex: starting(""), "with --control": starting("--control 127.0.0.1:0") },
  goals: [{}],
}];
