import { controlOf, portOf } from "../../tests/support/control.ts";
import { nginxServer } from "../../tests/support/services.ts";
import { type Contender, higher, type Job, lower } from "./job.ts";
import {
  afresh,
  asLoad,
  echoServer,
  type Forwarder,
  haproxy,
  load,
  netrexForward,
  onFreePort,
  withCpu,
} from "./rig.ts";
import { iperf } from "./throughput_jobs.ts";

const SECONDS = 0.5;

const requesting = (forwarder: Forwarder): Contender => async (t) => {
  const site = (port: number) =>
    `server { listen 127.0.0.1:${port}; keepalive_requests 100000000; return 200 "ok!"; }`;
  const nginx = await asLoad(t, () => onFreePort(t, (port) => nginxServer(t, site(port))));
  const { port } = await forwarder(t, nginx.port);
  return () =>
    withCpu(t, async () => {
      const sample = await load(t, "http-requests", port, SECONDS);
      return { sample, units: sample[0] * SECONDS / 1e6 };
    });
};

const REQUEST_RATE = { metrics: [higher("per s"), lower("CPU µs each")] };

const [LATENCY_MS, CONNECTIONS] = [100, 10];

/** How much longer than the toxic a round trip takes on a new connection to a new server. */
const lateness: Contender = () =>
  Promise.resolve(() =>
    afresh(async (t) => {
      const upstream = `127.0.0.1:${await echoServer(t, "tcp")}`;
      const { call } = await controlOf(t.netrex("as toxiproxy-server -host localhost -port 0"));
      const { listen } = await call("POST", "/proxies", { name: "it", upstream });
      const toxic = { type: "latency", attributes: { latency: LATENCY_MS } };
      await call("POST", "/proxies/it/toxics", toxic);
      const late: number[] = [];
      while (late.length < CONNECTIONS) {
        // With almost no time given, it makes exactly one connection.
        const [rate] = await load(t, "connections", portOf(listen), 0.001);
        late.push(1000 / rate - LATENCY_MS);
      }
      return [Math.max(...late), late[0]];
    })
  );

const delayedBulk: Contender = () =>
  Promise.resolve(() =>
    afresh(async (t) => {
      const server = t.netrex("as toxiproxy-server -host localhost -port 0");
      const { call } = await controlOf(server);
      const delayed: Forwarder = async (_, target) => {
        const upstream = `127.0.0.1:${target}`;
        const { listen } = await call("POST", "/proxies", { name: "it", upstream });
        for (const stream of ["upstream", "downstream"]) {
          const toxic = { type: "latency", stream, attributes: { latency: 1 } };
          await call("POST", "/proxies/it/toxics", toxic);
        }
        return { port: portOf(listen) };
      };
      const [rate] = await (await iperf(delayed, "-t 2 -P 4")(t))();
      return [server.megabytes("VmHWM"), rate];
    })
  );

export const FAULT_JOBS: Job[] = [{
  title: "HTTP requests with no aimed fault",
  ...REQUEST_RATE,
  warms: ["netrex"],
  contenders: { netrex: requesting(netrexForward()), haproxy: requesting(haproxy) },
  goals: [{ against: "haproxy" }],
}, {
  title: "HTTP requests past a match that never hits",
  ...REQUEST_RATE,
  warms: ["netrex", "no fault"],
  warmUp: 4_000,
  sharedOnly: true,
  contenders: {
    netrex: requesting(netrexForward("--fault reset,match=^DELETE")),
    "no fault": requesting(netrexForward()),
  },
  goals: [{ against: "no fault", bound: 0.7 }],
}, {
  title: `A toxic's latency on ${CONNECTIONS} first connections`,
  metrics: [lower("ms late at worst"), lower("ms late on the first")],
  cold: true,
  unpinned: true,
  contenders: { netrex: lateness },
  goals: [{ bound: 3 }, { metric: 1, bound: 3 }],
}, {
  title: "4 streams through a 1 ms toxic",
  metrics: [lower("MB at peak"), higher("Gbit/s")],
  cold: true,
  once: true,
  unpinned: true,
  contenders: { netrex: delayedBulk },
  goals: [{ bound: 100 }, { metric: 1 }],
}];
