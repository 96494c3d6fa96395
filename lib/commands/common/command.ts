import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";

/** Checks its flags, does its work, and gives the exit status. `dispatch` runs another line. */
export type Command = (
  flags: Flags,
  reporter: Reporter,
  dispatch: (args: readonly string[]) => Promise<number>,
) => Promise<number>;
