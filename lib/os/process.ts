import { libc } from "./libc.ts";
import { C, HAS_LIBC, WINDOWS } from "./platform.ts";

/** What macOS allows however high its hard limit is. */
const OPEN_MAX = 10_240n;
const ENOUGH_DESCRIPTORS = 1n << 20n;
/** For the runtime itself, stdio, files and lookups, and all that has been set aside since. */
let reservedDescriptors = 32;

/** Keeps descriptors out of every limit on clients that is worked out from now on. */
export function setAsideDescriptors(count: number): void {
  reservedDescriptors += count;
}

/** How many descriptors connections may use, at least one, once `setAside` more are kept back. */
export function spareDescriptors(setAside = 0): number {
  return Math.max(raiseDescriptorLimit() - reservedDescriptors - setAside, 1);
}

/** Raises the limit on open files as far as allowed, which a compiled program must do itself. */
function raiseDescriptorLimit(): number {
  const limits = new BigUint64Array(2);
  if (!HAS_LIBC || libc.getrlimit(C.RLIMIT_NOFILE, limits) < 0) return Infinity;
  const [soft, hard] = limits;
  for (const wanted of [hard < ENOUGH_DESCRIPTORS ? hard : ENOUGH_DESCRIPTORS, OPEN_MAX]) {
    if (wanted <= soft) break;
    if (libc.setrlimit(C.RLIMIT_NOFILE, BigUint64Array.of(wanted, hard)) === 0) {
      return Number(wanted);
    }
  }
  return Number(soft);
}

/** Whether `ulimit -f` may be set. Asking libc would add a tenth to the time of a plain check. */
export function mayLimitFileSize(): boolean {
  try {
    return !/^Max file size +unlimited/m.test(Deno.readTextFileSync("/proc/self/limits"));
  } catch {
    return HAS_LIBC;
  }
}

/** Room for any `struct sigaction`, whose first word is the handler. */
const SIGACTION_WORDS = 32;
const SIG_IGN = 1n;
const SIGTTIN = 21;

/** Whether the process was started with this signal ignored, as `nohup` does. */
export function ignoresSignal(signalNumber: number): boolean {
  const action = new BigUint64Array(SIGACTION_WORDS);
  return HAS_LIBC && libc.sigaction(signalNumber, null, action) === 0 && action[0] === SIG_IGN;
}

/** From now on, reading the terminal from a background job fails instead of stopping the job. */
export function keepRunningInBackground(): void {
  if (HAS_LIBC) {
    libc.sigaction(SIGTTIN, new BigUint64Array(SIGACTION_WORDS).fill(SIG_IGN, 0, 1), null);
  }
}

/** Whether stdin is a terminal that another job has. */
export function isInBackground(): boolean {
  const foreground = HAS_LIBC ? libc.tcgetpgrp(0) : -1;
  return foreground > 0 && foreground !== libc.getpgrp();
}

/**
 * The words that started this program, less its arguments. Linux only. `Deno.execPath` is not enough,
 * since in a build that carries its own libc it names the loader.
 */
export function ownCommand(): string[] {
  if (Deno.build.standalone) return [Deno.execPath()];
  const words = Deno.readTextFileSync("/proc/self/cmdline").split("\0").slice(1, -1);
  return [Deno.execPath(), ...words.slice(0, words.length - Deno.args.length)];
}

/** For `ownCommand`. What a launcher sets for Deno has been taken out of the environment by now. */
export const OWN_VARIABLES = {
  DENO_NO_UPDATE_CHECK: "1",
  DENO_NO_PACKAGE_JSON: "1",
  DENO_DISABLE_NODE_SHIM: "1",
  DENO_UNSTABLE_LAZY_DYNAMIC_IMPORTS: "1",
  NODE_OPTIONS: "",
};

/** Whether this process is in the foreground of a terminal, whose keys then signal its children too. */
export function hasTerminal(): boolean {
  return HAS_LIBC && [0, 1, 2].some((fd) => libc.tcgetpgrp(fd) === libc.getpgrp());
}

/** Where this user's netrex keeps files of that kind between runs, if there is such a place. */
export function stateFolder(kind: string): string | undefined {
  const home = Deno.env.get("HOME");
  const state = Deno.env.get("XDG_STATE_HOME") ||
    (WINDOWS ? Deno.env.get("LOCALAPPDATA") : home && `${home}/.local/state`);
  return state ? `${state}/netrex/${kind}` : undefined;
}
