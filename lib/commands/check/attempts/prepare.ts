import { nextTurn } from "../../../base/time.ts";
import type { Network } from "../../../net/network.ts";
import type { Probe, Subject } from "./attempt.ts";
import { type CheckPlan, type CheckTarget, type ProbeKind, usesTls } from "../model.ts";
import * as stream from "../probes/stream.ts";

/** Each import is spelled out, so that compilers and bundlers can follow it. */
function load(kind: ProbeKind): { probe: Probe } | Promise<{ probe: Probe }> {
  switch (kind) {
    case "stream":
      return stream;
    case "datagram":
      return import("../probes/datagram.ts");
    case "http":
      return import("../probes/web/http.ts");
    case "h2":
      return import("../probes/web/h2.ts");
    case "websocket":
      return import("../probes/web/websocket.ts");
    case "dns":
      return import("../probes/dns.ts");
    case "postgres":
      return import("../probes/sql/postgres.ts");
    case "mysql":
      return import("../probes/sql/mysql.ts");
    case "redis":
      return import("../probes/redis.ts");
  }
}

/** The runtime loads its streams and timers on first use, which would count as a try's latency. */
function warmUp(): Promise<void> {
  new ReadableStream();
  return nextTurn();
}

/** Loads what one target needs, and nothing else. */
export async function prepare(
  target: CheckTarget,
  plan: CheckPlan,
  shared: Network,
): Promise<Subject> {
  const { probe } = await load(target.kind);
  const network = shared.from(target.source);
  if (target.kind === "datagram") await network.driver(target.address.transport);
  const { send, expect } = plan.demands;
  if (target.kind !== "stream" || usesTls(target) || send || expect) await warmUp();
  if (!usesTls(target)) return { target, plan, probe, network };
  const { prepareTls } = await import("../exchange/tls.ts");
  return { target, plan, probe, network, secure: await prepareTls(target, plan.net.tls) };
}
