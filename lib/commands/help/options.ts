import type { CommandSpec } from "../../cli/spec.ts";

export const HELP: CommandSpec = {
  name: "help",
  usages: [["help [COMMAND]", "show every option of a command"]],
  examples: [["netrex help forward", "the same as netrex forward --help"]],
  roles: [],
  groups: [],
  yieldsToHost: true,
};
