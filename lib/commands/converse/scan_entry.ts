import { UsageError } from "../../base/errors.ts";
import { duration } from "../../cli/values.ts";
import type { Command } from "../common/command.ts";
import { defaultTransport, readScanTargets } from "../common/endpoints.ts";
import { planDialectNet } from "../common/dialect_net_plan.ts";
import { FAULTS, RECORDING } from "../common/options/service.ts";
import { LOCAL, ROUTING } from "./options.ts";
import { runScan } from "./scan.ts";

const DEFAULT_DATAGRAM_WAIT_MS = 1_000;

/** netcat scripts add -d, -N and -q to a scan out of habit, and each agrees with what -z does. */
const NEEDS_TRAFFIC = [
  ...[ROUTING, LOCAL, FAULTS, RECORDING].flatMap(({ options }) => options)
    .map(({ names }) => names.at(-1)!).filter((name) => name !== "--recv-only"),
  ...[
    "-l",
    "-L",
    "-k",
    "-m",
    "-r",
    "-R",
    "--no-shutdown",
    "--end-at-null",
    "--eai",
    "--drain",
    "--stats",
    "--st",
    "--mc",
  ],
];

export const run: Command = (flags, reporter) => {
  flags.refuse(NEEDS_TRAFFIC, "cannot go with -z, which only connects");
  const targets = readScanTargets(flags.positionals, defaultTransport(flags));
  if (targets.length === 0) {
    throw new UsageError("-z needs a target, as in: netrex -z localhost 80");
  }
  return runScan({
    targets,
    net: planDialectNet(flags, { listens: [], targets }, reporter),
    verbose: flags.has("-v", "--json"),
    datagramWait: flags.get("-w", duration) || DEFAULT_DATAGRAM_WAIT_MS,
  });
};
