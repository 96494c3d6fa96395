// A link or a copy that has another tool's name runs `netrex as TOOL`.
import { LINUX, WINDOWS } from "../../lib/os/platform.ts";

/** `scripts/install --links` has the same list. */
export const LINK_NAMES: readonly string[] = [
  ...["nc", "netcat", "ncat", "socat", "wait-for-it", "wait-for-it.sh"],
  ...["wait-on", "bore", "toxiproxy-server", "toxiproxy-cli"],
];

/** `Deno.execPath` will not do, since it follows links. */
function ownArgv0(): string {
  try {
    // Loading `process` would slow every start.
    if (LINUX) return Deno.readTextFileSync("/proc/self/cmdline").split("\0")[0];
  } catch { /* /proc is not mounted. */ }
  return process.argv0;
}

/** What goes in front of the arguments. A launcher gives the path that it was run by. */
export function standInWords(path: string = ownArgv0()): string[] {
  const name = WINDOWS
    ? path.toLowerCase().replace(/^.*[\\/:]|\.exe$/g, "")
    : path.slice(path.lastIndexOf("/") + 1);
  return LINK_NAMES.includes(name) ? ["as", name] : [];
}
