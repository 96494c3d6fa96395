import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";

/** Checks its flags, does its work, and gives the exit status. */
export type Command = (flags: Flags, reporter: Reporter) => Promise<number>;
