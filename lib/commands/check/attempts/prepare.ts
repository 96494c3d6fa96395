import { nextTurn } from "../../../base/time.ts";
import type { Network } from "../../../net/network.ts";
import type { PreparedTarget } from "./attempt.ts";
import { type CheckPlan, type CheckTarget, usesTls } from "../model.ts";
import { PROBES } from "../probes/table.ts";

/** The runtime loads its streams and timers on first use, which would count as an attempt's latency. */
function warmUp(): Promise<void> {
  new ReadableStream();
  return nextTurn();
}

/** Loads what one target needs, and nothing else. */
export async function prepare(
  target: CheckTarget,
  plan: CheckPlan,
  shared: Network,
): Promise<PreparedTarget> {
  const { load, holdsOpen, alpn } = PROBES[target.kind];
  const { probe } = await load();
  const network = shared.from(target.source);
  if (target.kind === "datagram") await network.driver(target.address.transport);
  const { send, expect } = plan.settings;
  if (target.kind !== "stream" || usesTls(target) || send || expect) await warmUp();
  const prepared = { target, settings: plan.settings, probe, network, holdsOpen };
  if (!usesTls(target)) return prepared;
  const { prepareTls } = await import("../exchange/tls.ts");
  return { ...prepared, secure: await prepareTls(target, plan.net.tls, alpn) };
}
