// Running Deno and other programs from a build script.
import { failedTo, Failure } from "../../lib/base/errors.ts";
import {
  exitStatusFor,
  onStopSignals,
  type StopSignal,
} from "../../lib/commands/common/process/signals.ts";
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

/** Deno waits for ever on a network that drops its packets. */
const DOWNLOAD_SILENCE_MS = Number(Deno.env.get("npm_config_fetch_timeout")) || 60_000;
const DOWNLOAD_LINE = /^Download .*\n/gm;

export class DownloadFailure extends Failure {
  constructor(cause: string) {
    super(`cannot fetch its packages from npm's registry: ${cause}`);
  }
}

let announceDownload: (() => void) | undefined;

export function onFirstDownload(announce: () => void): void {
  announceDownload = announce;
}

/** What a tool says on stderr, less Deno's list of downloads. A download that stalls ends the tool. */
async function complaintsOf(child: Deno.ChildProcess): Promise<string> {
  let said = "";
  let timer: ReturnType<typeof setTimeout> | undefined;
  let stalled = false;
  for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
    clearTimeout(timer);
    said += text;
    if (!/(^|\n)Download .*\n$/.test(said)) continue;
    announceDownload?.();
    announceDownload = undefined;
    timer = setTimeout(() => {
      stalled = true;
      child.kill("SIGKILL");
    }, DOWNLOAD_SILENCE_MS);
  }
  clearTimeout(timer);
  if (stalled) throw new DownloadFailure(`no answer in ${DOWNLOAD_SILENCE_MS / 1000} s`);
  return said.replace(DOWNLOAD_LINE, "").trim();
}

/** Deno words a failed download as a chain of causes, with the root last, or gives no cause. */
export function asDownloadFailure(said: string): DownloadFailure | undefined {
  if (!/error sending request|Failed caching/.test(said) || /base binary/.test(said)) return;
  const causes = said.trim().split(/\n|: /);
  return new DownloadFailure(
    causes.length > 1 ? causes.at(-1)! : "there is no network, or no room on the disk",
  );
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
  let child: Deno.ChildProcess;
  try {
    const stdio = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
    child = new Deno.Command(program, { args, cwd, env, signal, ...stdio }).spawn();
  } catch (error) {
    throw failedTo(`run ${program}`, error);
  }
  const [output, said, { success }] = await Promise.all([
    new Response(child.stdout).text(),
    complaintsOf(child),
    child.status,
  ]);
  if (success) return output;
  throw asDownloadFailure(said) ?? new Failure(`${program} ${args[0]} failed:\n${said}`);
}

export function runDeno(args: string[], cwd?: string): Promise<string> {
  return runTool(Deno.execPath(), args, cwd);
}
