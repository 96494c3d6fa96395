import { noise } from "../../tests/support/data.ts";
import { NETREX, ROOT, type Scope } from "../../tests/support/scope.ts";
import { type Contender, higher, type Job, lower } from "./job.ts";
import { executable } from "./placement.ts";
import {
  afresh,
  direct,
  echoServer,
  type Forwarder,
  haproxy,
  load,
  netrex,
  netrexForward,
  outputOf,
  portableForward,
  program,
  secondsFor,
  withCpu,
} from "./rig.ts";

/** How long one sample lasts. */
const SECONDS = 0.5;

export const loaded = (mode: string, forwarder: Forwarder): Contender => async (t) => {
  const { port } = await forwarder(t, await echoServer(t, mode === "udp-load" ? "udp" : "tcp"));
  return () =>
    withCpu(t, async () => {
      const sample = await load(t, mode, port, SECONDS);
      return { sample, units: sample[0] * SECONDS / 1e6 };
    });
};

const CPU_EACH = lower("CPU µs each");
export const ROUND_TRIP_RATE = [higher("per s"), lower("µs at p99"), CPU_EACH];
export const CONNECTION_RATE = [higher("per s"), CPU_EACH];

const againstHaproxy = (mode: string) => ({
  netrex: loaded(mode, netrexForward()),
  portable: loaded(mode, portableForward),
  haproxy: loaded(mode, haproxy),
  direct: loaded(mode, direct),
});

const ROUND_TRIPS: Job = {
  title: "Round trips of 64 bytes",
  metrics: ROUND_TRIP_RATE,
  warms: ["netrex", "portable"],
  contenders: againstHaproxy("round-trips"),
  goals: [{ against: "haproxy", bound: 1 }, { early: true, against: "haproxy" }, {
    of: "portable",
    against: "haproxy",
  }, { against: "haproxy", metric: 1 }],
};

const CONNECTIONS: Job = {
  title: "New connections",
  metrics: CONNECTION_RATE,
  warms: ["netrex", "portable"],
  // Code that runs once for each connection is the last to be compiled.
  warmUp: 5_000,
  contenders: againstHaproxy("connections"),
  goals: [{ against: "haproxy", bound: 0.8 }, { early: true, against: "haproxy", bound: 0.8 }, {
    of: "portable",
    against: "haproxy",
  }],
};

const AT_ONCE = 8;

const crowded = (flags: string): Contender => async (t) => {
  const { port } = await netrexForward(flags)(t, await echoServer(t, "tcp"));
  return () =>
    withCpu(t, async () => {
      const clients = Array.from({ length: AT_ONCE }, () => load(t, "connections", port, SECONDS));
      const rate = (await Promise.all(clients)).reduce((sum, [each]) => sum + each, 0);
      return { sample: [rate], units: rate * SECONDS / 1e6 };
    });
};

const WORKERS: Job = {
  title: `Connections, ${AT_ONCE} at once`,
  metrics: [higher("per s"), CPU_EACH],
  unpinned: true,
  warms: ["netrex", "--workers 2"],
  contenders: { "--workers 2": crowded("--workers 2"), netrex: crowded("") },
  goals: [{ of: "--workers 2", against: "netrex" }],
};

/** socat serves only the first source that it hears from, so each sample has its own. */
const socatUdp = (other: (target: number) => string): Contender => () =>
  Promise.resolve(() =>
    afresh(async (t) => {
      const start: Forwarder = (t, target) =>
        program(t, (port) => `socat -b 1200 UDP4-LISTEN:${port},bind=127.0.0.1 ${other(target)}`);
      return await (await loaded("udp-load", start)(t))();
    })
  );

const udpJob = (what: string, ours: Forwarder, theirs: (target: number) => string): Job => ({
  title: `UDP ${what}`,
  metrics: [higher("per s"), CPU_EACH],
  warms: ["netrex"],
  warmUp: 1_000,
  contenders: {
    netrex: loaded("udp-load", ours),
    socat: socatUdp(theirs),
    direct: loaded("udp-load", direct),
  },
  goals: [{ against: "direct" }, { against: "socat" }],
});

const UDP_JOBS = [
  udpJob("echo", (t) => netrex(t, (port) => `-uL 127.0.0.1:${port} -i echo -o none`), () => "PIPE"),
  udpJob("forward", netrexForward("-u"), (target) => `UDP4:127.0.0.1:${target}`),
];

const STARTS = 10;

export const starting =
  (argv: (t: Scope, port: number) => Promise<string[]> | string[]): Contender => async (t) => {
    const [command, ...args] = await argv(t, await echoServer(t, "tcp"));
    const start = new Deno.Command(command, { args, cwd: t.path("") });
    return async () => {
      const seconds = await secondsFor(async () => {
        for (let left = STARTS; left > 0; left--) {
          if (!(await start.output()).success) throw new Error(`${command} failed`);
        }
      });
      return [seconds / STARTS * 1000];
    };
  };

let portable: Promise<string> | undefined;
const buildPortable = () =>
  portable ??= afresh((t) => outputOf(t.spawn([`${ROOT}scripts/package`])))
    .then(() =>
      `${ROOT}dist/netrex-linux-${Deno.build.arch === "x86_64" ? "x64" : "arm64"}-portable`
    );

export const builtExecutable = async (): Promise<string> =>
  executable() === NETREX ? await buildPortable() : executable();

const startJob = (word: string): Job => ({
  title: `Start of ${word}`,
  unpinned: true,
  metrics: [lower("ms")],
  contenders: {
    netrex: starting(async (_, port) => [
      await builtExecutable(),
      ...[word, `127.0.0.1:${port}`],
    ]),
    "empty Deno": starting((t) => [Deno.execPath(), "run", t.file("empty.js", "")]),
  },
  goals: [{ against: "empty Deno", bound: 1.3 }],
});

const MANY_CHECKS: Job = {
  title: "check of 1,000 targets",
  unpinned: true,
  metrics: [lower("s")],
  contenders: {
    async netrex(t) {
      const port = await echoServer(t, "tcp");
      const { port: wide } = await netrex(
        t,
        (own) => `forward 0.0.0.0:${own} ${port} --allow 127.0.0.0/8`,
      );
      const targets = Array.from(
        { length: 1_000 },
        (_, at) => `127.0.${at >> 7}.${at % 128 + 1}:${wide}`,
      );
      return async () => [await secondsFor(() => outputOf(t.netrex(["check", ...targets])))];
    },
  },
  goals: [{ bound: 2 }],
};

/** Seconds for `size` bytes to cross a forwarder. */
const crossing =
  (flags: string, size: number, figure = (seconds: number) => seconds): Contender => async (t) => {
    const server = t.listen();
    const { port } = await netrexForward(flags)(t, server.port);
    const data = noise(size);
    return async () => {
      const [client, far] = [await t.connect(port), await server.accept()];
      return [figure(await secondsFor(() => Promise.all([client.send(data), far.read(size)])))];
    };
  };

const FAULT_JOBS: Job[] = [{
  title: "--fault rate=1MB/s for 2 s",
  unpinned: true,
  metrics: [lower("% off")],
  cold: true,
  contenders: {
    netrex: crossing("--fault rate=1MB/s", 2e6, (seconds) => Math.abs(seconds / 2 - 1) * 100),
  },
  goals: [{ bound: 5 }],
}, {
  title: "10 MB through delay=200ms",
  unpinned: true,
  metrics: [lower("ms")],
  contenders: {
    netrex: crossing("--fault delay=200ms", 10e6, (seconds) => seconds * 1000),
    "no delay": crossing("", 10e6, (seconds) => seconds * 1000),
  },
  goals: [{}],
}];

export const LATENCY_JOBS = [
  ...[ROUND_TRIPS, CONNECTIONS, WORKERS, ...UDP_JOBS],
  ...[startJob("-z"), startJob("check"), MANY_CHECKS, ...FAULT_JOBS],
];
