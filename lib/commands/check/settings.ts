// The flags that each target may have for itself, checked against the targets that they act on.
import { UsageError } from "../../base/errors.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration, integer, nonZero } from "../../cli/values.ts";
import type { NetSettings } from "../../net/settings.ts";
import { SOCKETS } from "../common/options/network.ts";
import {
  type CheckTarget,
  mayUseTls,
  type ProbeSettings,
  type StatusRanges,
  usesTls,
} from "../../check/model.ts";
import { type ProbeRow, PROBES } from "../../check/probes/table.ts";
import {
  escapedBytes,
  expectation,
  headerExpectation,
  httpMethod,
  jsonExpectation,
  statement,
  statusRanges,
} from "./values.ts";

const DEFAULT_TIMEOUT_MS = 5_000;
/** Under the 100 ms that `pg_ctl` sleeps between its polls, so that a restart is not missed. */
const STABLE_INTERVAL_MS = 50;
const DEFAULT_STATUS: StatusRanges = { shown: "200-399", ranges: [[200, 399]] };
const MAX_DATAGRAM = 65_507;

const period = nonZero(duration);

function refuseUnlessTaken(flags: Flags, flag: string, targets: readonly CheckTarget[]): void {
  const takes = (row: ProbeRow) => row.takes?.includes(flag);
  // What a query returns is there to be matched.
  if (flag === "--expect" && flags.has("--query")) flag = "--query";
  if (targets.some(({ kind }) => takes(PROBES[kind]))) return;
  const rows = Object.values(PROBES).filter(takes);
  if (flag === "--require-login") {
    flags.refuse([flag], "needs a service that has a login, such as postgres:// or redis://");
  }
  const names = rows.length > 1
    ? rows.map(({ name }) => name)
    : Object.keys({ ...rows[0].schemes, ...rows[0].tlsSchemes }).map((scheme) => `${scheme}://`);
  const listed = names.join(", ").replace(/, (?!.*, )/, " or ");
  const orQuery = flag === "--expect" ? ", or --query" : "";
  flags.refuse([flag], `needs ${/^http/i.test(listed) ? "an" : "a"} ${listed} target${orQuery}`);
}

/** A flag acts on the targets that can take it, and is refused if there is none. */
export function refuseWithoutEffect(flags: Flags, targets: readonly CheckTarget[]): void {
  for (const { option: { names: [flag] } } of flags.given) {
    const isForSome = Object.values(PROBES).some(({ takes }) => takes?.includes(flag));
    if (isForSome) refuseUnlessTaken(flags, flag, targets);
  }
  if (!targets.some(mayUseTls)) flags.refuse(["--cert-days"], "needs a target that uses TLS");
  if (!targets.some((target) => usesTls(target) && !PROBES[target.kind].alpn)) {
    flags.refuse(["--alpn"], "needs a tls:// target; https:// and h2:// choose their own");
  }
  if (targets.every(({ kind }) => PROBES[kind].dialsNothing)) {
    const socketFlags = SOCKETS.options.map(({ names }) => names[0]);
    flags.refuse(
      [...socketFlags, "-s", "-p", "-n", "--proxy"],
      `has no effect on ${targets[0].label}`,
    );
  }
  if (flags.has("--closed")) {
    flags.refuse(
      ["--stable", "--cert-days", "--max-latency", "--count", "--require-login"],
      "cannot go with --closed",
    );
  }
  if (!flags.has("--send")) flags.refuse(["--ws-text"], "needs --send");
}

/** No status that refuses a login passes, whatever `--status` says. */
function withLogin({ shown, ranges }: StatusRanges): StatusRanges {
  const cut = ranges.flatMap(([first, last]) =>
    ([[first, Math.min(last, 400)], [Math.max(first, 404), last]] as const)
      .concat(first <= 402 && last >= 402 ? [[402, 402]] : [])
  );
  const takesRefusal = ranges.some(([first, last]) => first <= 403 && last >= 401);
  return takesRefusal ? { shown: `${shown} and a login`, ranges: cut } : { shown, ranges };
}

export async function planSettings(
  flags: Flags,
  targets: readonly CheckTarget[],
  net: NetSettings,
): Promise<ProbeSettings> {
  const send = flags.get("--send", escapedBytes);
  const method = flags.get("--method", httpMethod) ?? (send ? "POST" : "GET");
  if (method === "HEAD") {
    flags.refuse(["--expect", "--expect-json"], "needs a body, and HEAD gets none");
  }
  if (send && send.length > MAX_DATAGRAM && targets.some(({ kind }) => kind === "datagram")) {
    flags.refuse(["--send"], `takes at most ${MAX_DATAGRAM} bytes for a datagram`);
  }
  const closed = flags.has("--closed");
  const requireLogin = !closed && flags.has("--require-login");
  const untestable = requireLogin && targets.find(({ kind }) => kind === "ssh" || kind === "port");
  if (untestable) {
    throw new UsageError(
      `--require-login cannot log in to ${untestable.label}; check that without it`,
    );
  }
  const status = flags.get("--status", statusRanges) ?? DEFAULT_STATUS;
  const stable = closed ? undefined : flags.get("--stable", period);
  return {
    timeout: flags.get("-w", period) ?? DEFAULT_TIMEOUT_MS,
    send,
    family: net.tcp.family,
    headers: net.headers,
    webSocket: net.webSocket,
    method,
    status: requireLogin ? withLogin(status) : status,
    requireLogin,
    follow: flags.has("--follow"),
    expectHeaders: await Promise.all(flags.all("--expect-header", headerExpectation)),
    expectJson: flags.all("--expect-json", jsonExpectation),
    query: flags.get("--query", statement),
    stable: stable === undefined
      ? undefined
      : { period: stable, interval: flags.get("--interval", duration) ?? STABLE_INTERVAL_MS },
    certDays: closed ? undefined : flags.get("--cert-days", integer(0, 36_500)),
    maxLatency: closed ? undefined : flags.get("--max-latency", period),
    closed,
    expect: await flags.get("--expect", expectation),
  };
}
