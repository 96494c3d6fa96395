// `-- COMMAND`. On Unix it takes netrex's place, with its process id, so signals and the exit status
// need no passing on, and in a container the command is process 1.
import type { Reporter } from "../../base/reporter.ts";
import { encode } from "../../base/text.ts";
import { libc, systemError } from "../../os/libc.ts";
import { HAS_LIBC } from "../../os/platform.ts";
import { cannotRun } from "../common/process/cannot_run.ts";

const SIGPIPE = 13;
/** SIGHUP, SIGINT, SIGQUIT and SIGTERM. */
const STOP_SIGNALS = [1, 2, 3, 15];
const ENOENT = 2;

/** Room for any `struct sigaction`. All zeros is the default action. */
const blankAction = () => new BigUint64Array(32);

/** Gives a way to put back what a signal does now. */
function remember(signal: number): () => void {
  const action = blankAction();
  libc.sigaction(signal, null, action);
  return () => libc.sigaction(signal, action, null);
}

/** Returns only by throwing. */
function replaceProcess(argv: readonly string[]): never {
  const words = argv.map((word) => encode(`${word}\0`));
  const addresses = words.map((word) => Deno.UnsafePointer.value(Deno.UnsafePointer.of(word)));
  // The runtime ignores SIGPIPE, and the command would inherit that.
  const ignoreAgain = remember(SIGPIPE);
  libc.sigaction(SIGPIPE, blankAction(), null);
  const result = libc.execvp(words[0], BigUint64Array.from([...addresses, 0n]));
  ignoreAgain();
  throw result === -ENOENT ? new Deno.errors.NotFound() : systemError(result);
}

/** The console sends Ctrl-C to the child itself, and netrex's own handlers let it wait. */
async function runAsChild([program, ...args]: readonly string[]): Promise<number> {
  return (await new Deno.Command(program, { args }).spawn().status).code;
}

async function runCommand(argv: readonly string[], reporter: Reporter): Promise<number> {
  try {
    return HAS_LIBC ? replaceProcess(argv) : await runAsChild(argv);
  } catch (error) {
    return cannotRun(argv, error, reporter);
  }
}

/**
 * Call it before listening for signals, so that one which was ignored, as under `nohup`, is ignored
 * by the command too. The result runs the command.
 */
export function prepareCommand(argv: readonly string[], reporter: Reporter): () => Promise<number> {
  const restorers = HAS_LIBC ? STOP_SIGNALS.map(remember) : [];
  return () => {
    for (const restore of restorers) restore();
    return runCommand(argv, reporter);
  };
}
