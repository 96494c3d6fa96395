import { nextTurn } from "../../base/time.ts";
import type { Network } from "../../net/network.ts";
import type { PreparedTarget } from "./attempt.ts";
import { type Check, usesTls } from "../model.ts";
import { PROBES } from "../probes/table.ts";

const loadTls = () => import("../exchange/tls.ts");

/** The runtime loads its streams and timers on first use, which would count as an attempt's latency. */
function warmUp(): Promise<void> {
  new ReadableStream();
  return nextTurn();
}

/** Loads what one target needs, and nothing else. */
export async function prepare(
  check: Check,
  shared: Network,
  explains = false,
): Promise<PreparedTarget> {
  const { target, settings: { send, expect }, net: { tls } } = check;
  const { load, holdsOpen, alpn } = PROBES[target.kind];
  const { probe, preload } = await load();
  await preload?.(check.settings);
  const network = shared.from(target.source);
  if (target.kind === "datagram") await network.driver(target.address.transport);
  if (target.kind !== "stream" || usesTls(target) || send || expect) await warmUp();
  if (usesTls(target)) await (await loadTls()).prepareTls(target, tls, alpn);
  return {
    ...{ ...check, probe, network, holdsOpen },
    Trace: explains ? (await import("../explain/trace.ts")).Trace : undefined,
    graceful: target.kind === "stream"
      ? undefined
      : (await import("../exchange/graceful_close.ts")).graceful,
    secure: async (wire, target, attempt) =>
      (await loadTls()).secure(wire, target, attempt, tls, alpn),
  };
}
