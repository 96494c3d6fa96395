// shm: beside netrex's own unix:, with netrex at both ends.
import type { Scope } from "../../tests/support/scope.ts";
import { type Contender, higher, type Job, lower } from "./job.ts";
import { asLoad, load, netrex, SECONDS, withCpu } from "./rig.ts";

const [SEND_BYTES, SENDS] = [512 << 10, 4096];

async function listening(t: Scope, transport: string, flags: string): Promise<string> {
  const folder = Deno.makeTempDirSync({ dir: "/dev/shm", prefix: "netrex-" });
  t.afterProcesses(() => Deno.remove(folder, { recursive: true }));
  const address = `${transport}:${folder}/bench`;
  await t.netrex(`-L ${address} -o none ${flags}`).says(/Listening on/);
  return address;
}

/** By the sender's own clock, which leaves its start-up out. It ends after the listener does. */
const bulk = (transport: string): Contender => async (t) => {
  const address = await listening(t, transport, "-d");
  const line = `${address} -i fixed --ss ${SEND_BYTES} --count ${SENDS} --stats --json`;
  const gigabytes = SEND_BYTES * SENDS / 1e9;
  return () =>
    withCpu(t, async () => {
      const { code, stderr } = await asLoad(t, () => t.run(line));
      if (code !== 0) throw new Error(`${line} failed: ${stderr}`);
      const { seconds } = JSON.parse(/^.*"totals".*$/m.exec(stderr)![0]);
      return { sample: [gigabytes / seconds], units: gigabytes };
    });
};

/** The load generator speaks only TCP, so a forwarder on its core takes it to the echo. */
const roundTrips = (transport: string): Contender => async (t) => {
  const address = await listening(t, transport, "-i echo");
  const { port } = await asLoad(t, () => netrex(t, (at) => `forward 127.0.0.1:${at} ${address}`));
  return () =>
    withCpu(t, async () => {
      const sample = await load(t, "round-trips", port, SECONDS);
      return { sample, units: sample[0] * SECONDS / 1e6 };
    });
};

export const SHM_JOBS: Job[] = [
  {
    title: "shm: bulk, 2 GiB",
    metrics: [higher("GB/s"), lower("CPU s/GB")],
    contenders: { netrex: bulk("shm"), "unix:": bulk("unix") },
    goals: [{ against: "unix:", bound: 1.5 }],
  },
  {
    title: "shm: round trips",
    metrics: [higher("per s"), lower("µs at p99"), lower("CPU µs each")],
    contenders: { netrex: roundTrips("shm"), "unix:": roundTrips("unix") },
    goals: [{ against: "unix:" }],
  },
];
