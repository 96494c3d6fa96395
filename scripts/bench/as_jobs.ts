// What standing in for another tool costs beside the native line.
import { higher, type Job, lower } from "./job.ts";
import { builtExecutable, starting } from "./latency_jobs.ts";
import { type Forwarder, netrexForward, onFreePort, socat } from "./rig.ts";
import { stream } from "./throughput_jobs.ts";

/** With -t it is a join, and without a forward. */
const asSocat = (flags = ""): Forwarder => (t, target) =>
  onFreePort(
    t,
    (port) =>
      t.netrex(`as socat ${flags} TCP-LISTEN:${port},bind=127.0.0.1,fork TCP:127.0.0.1:${target}`),
  );

export const AS_JOBS: Job[] = [{
  title: "Forward a stream as socat",
  metrics: [higher("Gbit/s"), lower("CPU s/GB")],
  warms: ["netrex", "forward", "join"],
  warmUp: 0,
  sharedOnly: true,
  contenders: {
    netrex: stream(asSocat()),
    forward: stream(netrexForward()),
    join: stream(asSocat("-t 5")),
    socat: stream(socat),
  },
  goals: [{ against: "forward", bound: 0.9 }, { against: "socat" }],
}, {
  title: "Start of nc -z by a link",
  unpinned: true,
  metrics: [lower("ms")],
  contenders: {
    netrex: starting(async (t, port) => {
      Deno.symlinkSync(await builtExecutable(), t.path("nc"));
      return [t.path("nc"), "-z", "127.0.0.1", `${port}`];
    }),
    native: starting(async (_, port) => [await builtExecutable(), "-z", "127.0.0.1", `${port}`]),
  },
  goals: [{ against: "native", bound: 1.1 }],
}];
