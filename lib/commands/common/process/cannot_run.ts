import { causeOf, codeOf } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import { WINDOWS } from "../../../os/platform.ts";

/** As a shell has them. */
const [CANNOT_RUN, NOT_FOUND] = [126, 127];

function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

/** A search of PATH also ends in EACCES if it passed a folder that this user may not enter. */
function isNowhereOnPath(program: string, error: unknown): boolean {
  if (WINDOWS || codeOf(error) !== "EACCES" || program.includes("/")) return false;
  const folders = (Deno.env.get("PATH") ?? "/bin:/usr/bin").split(":");
  return !folders.some((folder) => isFile(`${folder || "."}/${program}`));
}

/** Says why the command after `--` did not start, and gives the exit status for that. */
export function cannotRun(argv: readonly string[], error: unknown, reporter: Reporter): number {
  if (isNowhereOnPath(argv[0], error)) error = new Deno.errors.NotFound();
  const missing = codeOf(error) === "ENOENT";
  const hint = missing && /\s/.test(argv[0]) ? "; no shell is used, so try -- sh -c '...'" : "";
  reporter.error(`cannot run '${argv[0]}': ${causeOf(error)}${hint}`);
  return missing ? NOT_FOUND : CANNOT_RUN;
}
