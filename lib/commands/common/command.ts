import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import type { Plan } from "../../engine/plan.ts";

/** Checks its flags, does its work, and gives the exit status. `dispatch` runs another line. */
export type Command = (
  flags: Flags,
  reporter: Reporter,
  dispatch: (args: readonly string[]) => Promise<number>,
  load: (flags: Flags) => Promise<Entry>,
) => Promise<number>;

/** Checks its flags, and describes its routes. It opens no socket. */
export type Planner = (flags: Flags, reporter: Reporter) => Promise<Plan> | Plan;

/** What a command's `entry.ts` exports. With a `plan`, it can be a line of `netrex up`. */
export interface Entry {
  readonly run: Command;
  readonly plan?: Planner;
}
