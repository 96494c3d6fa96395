import { UsageError } from "../../../base/errors.ts";
import { TOXIPROXY_VERSION } from "../../../control/toxics.ts";
import type { Translate } from "../translation.ts";
import { goFlags } from "./go_flags.ts";

const TOOL = "toxiproxy-server";
/** /metrics is always served, so the two flags that ask for it change nothing. */
const OPTIONS = [
  ...["host =", "port =", "config =", "seed ="],
  ...["proxy-metrics", "runtime-metrics", "version", "help h"],
];

const HELP = `Usage: ${TOOL} [-host HOST] [-port PORT] [-config FILE] [-seed N]
Serves toxiproxy's API, on localhost:8474 unless told otherwise.
`;

/** Its seeds have 64 bits and a sign. */
function nativeSeed(text: string): string {
  if (/^-?\d+$/.test(text)) return `${BigInt.asUintN(32, BigInt(text))}`;
  throw new UsageError(`${TOOL}'s -seed takes a whole number`);
}

export const translate: Translate = (args) => {
  const given = goFlags(TOOL, OPTIONS, args);
  if (given.has("help")) return { print: HELP };
  if (given.has("version")) return { print: `${TOOL} version ${TOXIPROXY_VERSION}\n` };
  if (given.operands.length > 0) {
    throw new UsageError(`${TOOL} takes only options, so '${given.operands[0]}' is extra`);
  }
  const asked = given.get("host") ?? "localhost";
  const host = asked === "" || asked === "::" ? "*" : asked.includes(":") ? `[${asked}]` : asked;
  const [config, seed] = [given.get("config"), given.get("seed")];
  return {
    args: [
      ...["forward", "--control", `${host}:${given.get("port") ?? 8474}`],
      ...host === "localhost" ? [] : ["--control-open"],
      ...config ? ["--config", config] : [],
      ...seed === undefined ? [] : ["--seed", nativeSeed(seed)],
      ...["--dialect", "toxiproxy"],
      // It exits at once on SIGTERM, and a suite's teardown waits for that.
      ...["--drain", "0"],
    ],
  };
};
