// Tunnels on a slow or lossy path, where the service is on one side and the relay and visitors on the
// other, and a team's relay at rest.
import { fileURLToPath } from "node:url";
import { Host } from "../../tests/support/namespaces.ts";
import type { Scope } from "../../tests/support/scope.ts";
import { pause } from "../../tests/support/wait.ts";
import { type Contender, higher, type Job, lower } from "./job.ts";
import { afresh, cpuSeconds, outputOf, secondsFor } from "./rig.ts";

const [FAR, NEAR] = ["10.0.9.1", "10.0.9.2"];
const [SERVICE_PORT, PUBLIC_PORT] = [3000, 8080];
const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const VISITORS = [Deno.execPath(), "run", "-A", "--no-config", beside("visitors.ts")];

interface Trial {
  readonly roundTripMs: number;
  readonly megabits: number;
  readonly loss: number;
  readonly downloads: number;
  readonly warmUpSeconds: number;
  readonly seconds: number;
}

/** Gives the host and the port that visitors on `far` connect to. */
type Way = (t: Scope, far: Host, near: Host) => Promise<[string, number]>;

const direct: Way = () => Promise.resolve([NEAR, SERVICE_PORT]);

const netrex: Way = async (t, far, near) => {
  const env = { NETREX_TOKEN: crypto.randomUUID(), XDG_STATE_HOME: t.path("") };
  await t.start("relay", { host: far, env });
  const expose = `expose ${SERVICE_PORT} --via ${FAR} --port ${PUBLIC_PORT}`;
  await t.netrex(expose, { host: near, env }).says(/Exposed/);
  return ["127.0.0.1", PUBLIC_PORT];
};

const ssh: Way = async (t, far, near) => {
  const key = t.path("key");
  await outputOf(t.spawn(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key]));
  Deno.mkdirSync("/run/sshd", { recursive: true });
  const settings = `-h ${key} -o AuthorizedKeysFile=${key}.pub -o StrictModes=no -o PidFile=none`;
  await t.spawn(`/usr/sbin/sshd -De -f /dev/null ${settings}`, { host: far }).says(/listening/);
  const trust = "-F /dev/null -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null";
  const forward = `-R ${PUBLIC_PORT}:127.0.0.1:${SERVICE_PORT}`;
  t.spawn(`ssh -N ${trust} -i ${key} ${forward} ${FAR}`, { host: near });
  await t.untilListening(PUBLIC_PORT, far);
  return ["127.0.0.1", PUBLIC_PORT];
};

async function slowPath(t: Scope, { roundTripMs, megabits, loss }: Trial): Promise<Host[]> {
  const [hosts, program] = [[new Host(t), new Host(t)], t.path("path")];
  await outputOf(t.spawn(["cc", "-O2", "-o", program, beside("path.c")]));
  await t.spawn([program, hosts[0].name, hosts[1].name, roundTripMs, megabits, loss]).prints(
    /ready/,
  );
  hosts.forEach((host, at) => {
    host.ip(`address add ${[FAR, NEAR][at]}/32 dev path0`);
    host.ip("link set path0 up");
    // Linux's default, whatever this machine has chosen.
    host.ip(`route add ${[NEAR, FAR][at]} dev path0 congctl cubic`);
  });
  return hosts;
}

function contenders(
  trial: Trial,
  pick: (figures: number[]) => number[],
): Record<string, Contender> {
  const over = (way: Way): Contender => () =>
    Promise.resolve(() =>
      afresh(async (t) => {
        const [far, near] = await slowPath(t, trial);
        await t.spawn([...VISITORS, "serve", SERVICE_PORT], { host: near }).prints(/ready/);
        const args = [
          ...await way(t, far, near),
          trial.downloads,
          trial.warmUpSeconds,
          trial.seconds,
        ];
        const output = await outputOf(t.spawn([...VISITORS, "visit", ...args], { host: far }));
        return pick(output.trim().split(" ").map(Number));
      })
    );
  return { netrex: over(netrex), direct: over(direct), "ssh -R": over(ssh) };
}

const BUSY: Job = {
  title: "Tunnel at 2 Mbit/s, 6 downloads",
  metrics: [lower("ms an echo"), lower("ms to a first byte")],
  cold: true,
  once: true,
  unpinned: true,
  contenders: contenders(
    { roundTripMs: 40, megabits: 2, loss: 0, downloads: 6, warmUpSeconds: 2, seconds: 2 },
    ([, echo, firstByte]) => [echo, firstByte],
  ),
  // A direct first byte takes two round trips, with the one for connecting.
  goals: [{ against: "direct", bound: 2 }, { against: "ssh -R", bound: 1 }, {
    metric: 1,
    against: "direct",
    bound: 0.75,
  }],
};

const LOSSY: Job = {
  title: "Tunnel at 1% loss, 8 downloads",
  metrics: [higher("Mbit/s")],
  cold: true,
  once: true,
  unpinned: true,
  contenders: contenders(
    { roundTripMs: 100, megabits: 50, loss: 0.01, downloads: 8, warmUpSeconds: 3, seconds: 4 },
    ([rate]) => [rate],
  ),
  goals: [{ against: "direct", bound: 0.8 }, { against: "ssh -R", bound: 1 }],
};

const [USERS, TUNNELS_EACH, CLIENT_PROCESSES] = [200, 5, 4];
const [SETTLE_MS, IDLE_MS] = [5_000, 10_000];

/** Each line of an `up` file has a tunnel of its own. Only the relay is measured. */
async function restingTeam(t: Scope): Promise<number[]> {
  const users = Array.from({ length: USERS }, (_, at) => [`u${at}`, crypto.randomUUID()]);
  const file = t.file("users", users.map((words) => `${words.join(" ")}\n`).join(""));
  const [relay, via] = await t.start(`relay 127.0.0.1:0 --users ${file}`);
  const lines = users.flatMap(([name, token]) => {
    const line = `expose ${SERVICE_PORT} --via 127.0.0.1:${via} --token-file ${
      t.file(name, token)
    }`;
    return Array.from({ length: TUNNELS_EACH }, (_, at) => `${name}-${at}: ${line}\n`);
  });
  // With nowhere to keep them, a thousand clients do not each read all the others' keys.
  const env = { XDG_STATE_HOME: file };
  await Promise.all(Array.from({ length: CLIENT_PROCESSES }, (_, part) => {
    const own = lines.filter((_, at) => at % CLIENT_PROCESSES === part);
    return t.netrex(`up ${t.file(`routes${part}`, own.join(""))}`, { env }).says(/Every line/);
  }));
  await pause(SETTLE_MS);
  const before = cpuSeconds(relay);
  const seconds = await secondsFor(() => pause(IDLE_MS));
  if (relay.stderr.match(/^Opened/gm)?.length !== lines.length || /lost the/.test(relay.stderr)) {
    throw new Error("the relay did not keep every tunnel");
  }
  return [relay.megabytes("VmRSS"), 100 * (cpuSeconds(relay) - before) / seconds];
}

const TEAM: Job = {
  title: "Relay with 200 users and 1,000 idle tunnels",
  metrics: [lower("MB"), lower("% of a core")],
  cold: true,
  once: true,
  unpinned: true,
  contenders: { netrex: () => Promise.resolve(() => afresh(restingTeam)) },
  goals: [{ bound: 400 }, { metric: 1, bound: 5 }],
};

/** Only root can make the path. */
export const TUNNEL_JOBS = Deno.uid() === 0 ? [BUSY, LOSSY, TEAM] : [TEAM];
