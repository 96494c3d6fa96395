// Every command, one to a row. Only its options are loaded until it is run.
import type { Flags } from "../cli/flags.ts";
import type { CommandSpec } from "../cli/spec.ts";
import { OptionTable } from "../cli/table.ts";
import { parsePortList } from "../net/address/ports.ts";
import { AS } from "./as/options.ts";
import { CHECK } from "./check/options.ts";
import type { Entry } from "./common/command.ts";
import { CONTROL } from "./common/options/control.ts";
import { TLS, WEB } from "./common/options/layers.ts";
import { MULTICAST, SOCKETS } from "./common/options/network.ts";
import { FAULTS, RECORDING, STATUS, SWEEP } from "./common/options/service.ts";
import { COMPLETIONS } from "./completions/options.ts";
import { CONVERSE } from "./converse/options.ts";
import { FAULT } from "./fault/options.ts";
import { FORWARD } from "./forward/options.ts";
import { HELP } from "./help/options.ts";
import { JOIN } from "./join/options.ts";
import { PROXY } from "./proxy/options.ts";
import { REPLAY } from "./replay/options.ts";
import { BORE } from "./tunnel/bore/options.ts";
import { EXPOSE, RELAY, VIA_FLAGS } from "./tunnel/options.ts";
import { UP } from "./up/options.ts";

type Load = (flags: Flags) => Promise<Entry>;

const boreEntry = (flags: Flags) =>
  flags.given.some(({ option }) => BORE.options.includes(option))
    ? import("./tunnel/bore/entry.ts")
    : undefined;

/** Each import is spelled out, so that compilers and bundlers can follow it. */
const ROWS: readonly (readonly [CommandSpec, Load])[] = [
  [
    CONVERSE,
    (flags) =>
      flags.has(...VIA_FLAGS)
        ? import("./tunnel/connect/entry.ts")
        : flags.has("-z")
        ? import("./converse/scan_entry.ts")
        : import("./converse/entry.ts"),
  ],
  [
    FORWARD,
    (flags) =>
      flags.has(...VIA_FLAGS)
        ? import("./tunnel/forward/entry.ts")
        : flags.has("--workers")
        ? import("./forward/workers/entry.ts")
        : import("./forward/entry.ts"),
  ],
  [PROXY, () => import("./proxy/entry.ts")],
  [JOIN, () => import("./join/entry.ts")],
  [UP, () => import("./up/entry.ts")],
  [FAULT, () => import("./fault/entry.ts")],
  [CHECK, () => import("./check/entry.ts")],
  [RELAY, (flags) => boreEntry(flags) ?? import("./tunnel/relay/entry.ts")],
  [EXPOSE, (flags) => boreEntry(flags) ?? import("./tunnel/expose/entry.ts")],
  [REPLAY, () => import("./replay/entry.ts")],
  [AS, () => import("./as/entry.ts")],
  [COMPLETIONS, () => import("./completions/entry.ts")],
  [HELP, () => import("./help/entry.ts")],
];

export const TABLE: OptionTable = new OptionTable(
  "connect, listen, route, check and tunnel TCP, UDP, TLS and more",
  ROWS.map(([command]) => command),
  [BORE, TLS, WEB, SOCKETS, MULTICAST, FAULTS, SWEEP, CONTROL, RECORDING, STATUS],
  parsePortList,
);

export const loadCommand: Load = (flags) =>
  ROWS.find(([{ name }]) => name === flags.command)![1](flags);
