// Running Deno and other programs from a build script.
import { failedTo, Failure } from "../../lib/base/errors.ts";
import { exitStatusFor, onStopSignals, type StopSignal } from "../../lib/session/signals.ts";
import { ROOT } from "./files.ts";

/** The value that a shell script of ours gives to a variable. */
function setting(script: string, name: string): string {
  const text = Deno.readTextFileSync(`${ROOT}/scripts/${script}`);
  const match = new RegExp(`^${name}="?([^"\\r\\n]+)`, "m").exec(text);
  if (!match) throw new Failure(`scripts/${script} does not set ${name}`);
  return match[1];
}

export const DENO_VERSION: string = setting("toolchain.sh", "DENO_VERSION");
export const RUNTIME_FLAGS: string[] = setting("launch/start.sh", "netrex_runtime_flags").split(
  " ",
);

const interruption = new AbortController();

/** A signal makes `work` fail at its next tool, so that it removes its scratch folders. */
export async function interruptibly(work: () => Promise<void>): Promise<void> {
  const { signal } = interruption;
  onStopSignals((name) => interruption.abort(name));
  try {
    await work();
  } finally {
    if (signal.aborted) Deno.exit(exitStatusFor(signal.reason as StopSignal));
  }
}

/** Gives the program's output, or fails with what it said. */
export async function runTool(program: string, args: string[], cwd?: string): Promise<string> {
  const env = {
    NO_COLOR: "1",
    RUST_BACKTRACE: "0",
    DENO_NO_UPDATE_CHECK: "1",
    DENO_NO_PACKAGE_JSON: "1",
    // Keeps the tar of macOS from adding files of its own.
    COPYFILE_DISABLE: "1",
  };
  const { signal } = interruption;
  signal.throwIfAborted();
  let result: Deno.CommandOutput;
  try {
    const stdio = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
    result = await new Deno.Command(program, { args, cwd, env, signal, ...stdio }).spawn().output();
  } catch (error) {
    throw failedTo(`run ${program}`, error);
  }
  const decoder = new TextDecoder();
  if (result.success) return decoder.decode(result.stdout);
  throw new Failure(`${program} ${args[0]} failed:\n${decoder.decode(result.stderr).trim()}`);
}

export function runDeno(args: string[], cwd?: string): Promise<string> {
  return runTool(Deno.execPath(), args, cwd);
}
