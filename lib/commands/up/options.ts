import type { CommandSpec } from "../../cli/spec.ts";

export const UP: CommandSpec = {
  name: "up",
  usages: [[
    "up [options] FILE [-- COMMAND]",
    "run the lines of a file, each as NAME: COMMAND-LINE",
  ]],
  examples: [
    ["netrex up dev.netrex", "run its routes, and follow each saved change"],
    ["netrex up dev.netrex --control 8474", "show them all, and change their faults"],
    ["netrex up test.netrex -- npm test", "give the tests NETREX_DB_PORT for a line db:"],
  ],
  roles: [],
  groups: [],
  runsProgram: true,
  yieldsToHost: true,
};
