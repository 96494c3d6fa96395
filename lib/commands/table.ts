// The one table of commands and options. Parsing, help, completions, the man page and the
// reference are all made from it.
import { CAPTURE_COMMANDS, CAPTURE_GROUPS } from "./replay/options.ts";
import { CHECK_COMMANDS, CHECK_GROUPS } from "./check/options.ts";
import { COMPLETIONS_COMMANDS } from "./completions/options.ts";
import {
  CONNECTING,
  ENDING,
  FORWARD_COMMAND,
  LOCAL,
  MAIN_COMMAND,
  ROUTING,
  STATUS,
} from "./converse/options.ts";
import { LAYER_GROUPS } from "./common/options/layers.ts";
import { FAULTS, MULTICAST, SOCKETS } from "./common/options/network.ts";
import type { CommandName, CommandSpec, OptionGroup, OptionSpec } from "../cli/spec.ts";
import { TUNNEL_COMMANDS, TUNNEL_GROUPS } from "./tunnel/options.ts";

export const VERSION = "0.1.0";
export const SUMMARY = "connect, listen, route, check and tunnel TCP, UDP, TLS and more";

export const COMMANDS: readonly CommandSpec[] = [
  MAIN_COMMAND,
  FORWARD_COMMAND,
  ...CHECK_COMMANDS,
  ...TUNNEL_COMMANDS,
  ...CAPTURE_COMMANDS,
  ...COMPLETIONS_COMMANDS,
];

export const GROUPS: readonly OptionGroup[] = [
  ...CHECK_GROUPS,
  ...TUNNEL_GROUPS,
  CONNECTING,
  ROUTING,
  LOCAL,
  ENDING,
  ...LAYER_GROUPS,
  SOCKETS,
  MULTICAST,
  FAULTS,
  ...CAPTURE_GROUPS,
  STATUS,
];

export const OPTIONS: readonly OptionSpec[] = GROUPS.flatMap(({ options }) => options);

const BY_NAME = new Map<string, OptionSpec[]>();
for (const option of OPTIONS) {
  for (const name of option.names) {
    const namesakes = BY_NAME.get(name);
    if (namesakes) namesakes.push(option);
    else BY_NAME.set(name, [option]);
  }
}

/** Every option with this spelling, whatever the command. */
export function optionsNamed(name: string): readonly OptionSpec[] {
  return BY_NAME.get(name) ?? [];
}

export function findOption(command: CommandName, name: string): OptionSpec | undefined {
  return optionsNamed(name).find(({ commands }) => commands.includes(command));
}

/** As the user would say it: `netrex`, or `netrex forward`. */
export function commandLabel(command: CommandName): string {
  return command === "main" ? "netrex" : `netrex ${command}`;
}
