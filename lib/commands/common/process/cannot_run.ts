import { causeOf, codeOf } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";

/** As a shell has them. */
const [CANNOT_RUN, NOT_FOUND] = [126, 127];

/** Says why the command after `--` did not start, and gives the exit status for that. */
export function cannotRun(argv: readonly string[], error: unknown, reporter: Reporter): number {
  const missing = codeOf(error) === "ENOENT";
  const hint = missing && /\s/.test(argv[0]) ? "; no shell is used, so try -- sh -c '...'" : "";
  reporter.error(`cannot run '${argv[0]}': ${causeOf(error)}${hint}`);
  return missing ? NOT_FOUND : CANNOT_RUN;
}
