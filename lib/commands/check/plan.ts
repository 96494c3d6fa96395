// The flags of `check`, checked against the targets that they would act on.
import { UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import {
  type CheckPlan,
  type CheckTarget,
  type ProbeSettings,
  type Repeating,
  type StatusRanges,
  usesTls,
} from "./model.ts";
import { type ProbeRow, PROBES } from "./probes/table.ts";
import { secretHeaders } from "./secrets.ts";
import { readCheckTargets } from "./targets/targets.ts";
import { escapedBytes, expectation, httpMethod, percentage, statusRanges } from "./values.ts";
import type { Flags } from "../../cli/flags.ts";
import type { NetSettings } from "../../net/settings.ts";
import { planNet } from "../common/net_plan.ts";
import { SOCKETS } from "../common/options/network.ts";
import { duration, integer, nonZero } from "../../cli/values.ts";

const DEFAULT_TIMEOUT_MS = 5_000;
const DEFAULT_INTERVAL_MS = 100;
const DEFAULT_STATUS: StatusRanges = { shown: "200-399", ranges: [[200, 399]] };
/** The time of each is kept, for exact percentiles. */
const MAX_ATTEMPTS = 10_000_000;
const MAX_CONCURRENCY = 1_000;
const MAX_DATAGRAM = 65_507;

const period = nonZero(duration);

function refuseUnlessTaken(
  flags: Flags,
  flag: string,
  targets: readonly CheckTarget[],
  takes: (row: ProbeRow) => boolean | undefined,
): void {
  if (targets.some(({ kind }) => takes(PROBES[kind]))) return;
  const rows = Object.values(PROBES).filter(takes);
  const names = rows.length > 1
    ? rows.map(({ name }) => name)
    : Object.keys({ ...rows[0].schemes, ...rows[0].tlsSchemes }).map((scheme) => `${scheme}://`);
  const listed = names.join(", ").replace(/, (?!.*, )/, " or ");
  flags.refuse([flag], `needs ${/^http/i.test(listed) ? "an" : "a"} ${listed} target`);
}

/** A flag acts on the targets that can take it, and is refused if there is none. */
function refuseWithoutEffect(flags: Flags, targets: readonly CheckTarget[]): void {
  for (const flag of new Set(Object.values(PROBES).flatMap(({ takes = [] }) => takes))) {
    if (flags.has(flag)) {
      refuseUnlessTaken(flags, flag, targets, (row) => row.takes?.includes(flag));
    }
  }
  if (flags.has("--stable")) refuseUnlessTaken(flags, "--stable", targets, (row) => row.holdsOpen);
  if (!targets.some(usesTls)) flags.refuse(["--cert-days"], "needs a target that uses TLS");
  if (!targets.some((target) => usesTls(target) && !PROBES[target.kind].alpn)) {
    flags.refuse(["--alpn"], "needs a tls:// target; https:// and h2:// choose their own");
  }
  if (targets.every(({ kind }) => kind === "dns")) {
    const socketFlags = SOCKETS.options.map(({ names }) => names[0]);
    flags.refuse([...socketFlags, "-s", "-p", "-n", "--proxy"], "has no effect on dns://");
  }
  if (flags.has("--closed")) {
    flags.refuse(
      ["--stable", "--cert-days", "--max-latency", "--count"],
      "cannot go with --closed",
    );
  }
  if (!flags.has("--count")) flags.refuse(["--concurrency", "--max-loss"], "needs --count");
  if (!flags.has("--wait", "--count")) flags.refuse(["--interval"], "needs --wait or --count");
  if (!flags.has("--send")) flags.refuse(["--ws-text"], "needs --send");
}

async function planSettings(
  flags: Flags,
  targets: readonly CheckTarget[],
  net: NetSettings,
): Promise<ProbeSettings> {
  const send = flags.get("--send", escapedBytes);
  const method = flags.get("--method", httpMethod) ?? (send ? "POST" : "GET");
  if (method === "HEAD") flags.refuse(["--expect"], "needs a body, and HEAD gets none");
  if (send && send.length > MAX_DATAGRAM && targets.some(({ kind }) => kind === "datagram")) {
    flags.refuse(["--send"], `takes at most ${MAX_DATAGRAM} bytes for a datagram`);
  }
  return {
    timeout: flags.get("-w", period) ?? DEFAULT_TIMEOUT_MS,
    send,
    family: net.tcp.family,
    headers: net.headers,
    webSocket: net.webSocket,
    method,
    status: flags.get("--status", statusRanges) ?? DEFAULT_STATUS,
    stable: flags.get("--stable", period),
    certDays: flags.get("--cert-days", integer(0, 36_500)),
    maxLatency: flags.get("--max-latency", period),
    closed: flags.has("--closed"),
    expect: await flags.get("--expect", expectation),
  };
}

function planRepeating(flags: Flags, targets: readonly CheckTarget[]): Repeating | undefined {
  const count = flags.get("--count", integer(1, MAX_ATTEMPTS));
  if (count === undefined) return undefined;
  if (count * targets.length > MAX_ATTEMPTS) {
    flags.refuse(["--count"], `takes at most ${MAX_ATTEMPTS} tries over all targets`);
  }
  const concurrency = flags.get("--concurrency", integer(1, MAX_CONCURRENCY)) ?? 1;
  if (concurrency > 1 && (flags.has("-p") || targets.some(({ source }) => source?.port))) {
    flags.refuse(["--concurrency"], "cannot go with a source port, which only one socket can have");
  }
  return {
    count,
    concurrency: Math.min(concurrency, count),
    interval: flags.get("--interval", duration) ?? 0,
    maxLoss: flags.get("--max-loss", percentage) ?? 0,
  };
}

export async function planCheck(flags: Flags, reporter: Reporter): Promise<CheckPlan> {
  const targets = await readCheckTargets(flags);
  if (flags.trailing && !flags.trailing[0]) throw new UsageError("-- needs a command after it");
  refuseWithoutEffect(flags, targets);
  const dials = targets.map(({ address, source }) => ({ address, source, copies: 1 }));
  const net = planNet(flags, { listens: [], targets: dials }, reporter);
  const settings = await planSettings(flags, targets, net);
  const limit = flags.get("--wait", period);
  if (limit !== undefined && settings.stable !== undefined && settings.stable >= limit) {
    flags.refuse(["--stable"], "must be shorter than --wait");
  }
  const interval = flags.get("--interval", duration) ?? DEFAULT_INTERVAL_MS;
  const tokens = secretHeaders(net.headers);
  return {
    targets: targets.map((target) => ({ ...target, secrets: [...target.secrets, ...tokens] })),
    settings,
    net,
    waiting: limit === undefined ? undefined : { limit, interval },
    repeating: planRepeating(flags, targets),
    any: flags.has("--any"),
  };
}
