import { type CommandSpec, group } from "../../cli/spec.ts";
import { TOOLS } from "./tools.ts";

export const AS: CommandSpec = {
  name: "as",
  usages: [["as [--show] TOOL ARGS...", "run a line that was written for another tool"]],
  examples: [
    ["netrex as nc -zv localhost 22", "run a netcat line"],
    ["netrex as --show nc -lk 9000", "print the same line in netrex's own words"],
  ],
  roles: [],
  groups: [
    group("Standing in", ["as"], [
      { names: ["--show"], common: true, help: "Print the native line instead of running it" },
    ]),
  ],
  wraps: TOOLS.flatMap(([names]) => names),
  yieldsToHost: true,
};
