// One run of the user's command, with a limit on its time.
import { atExit } from "../base/cleanup.ts";
import { failedTo, ignore } from "../base/errors.ts";
import { after, onAbort, sleep } from "../base/time.ts";
import { WINDOWS } from "../os/platform.ts";
import { confine, confineDescendants } from "../os/windows/job.ts";
import { descendantsOf } from "../os/descendants.ts";

export interface Command {
  readonly argv: readonly string[];
  /** Added to its environment. */
  readonly variables: Record<string, string>;
  readonly folder?: string;
}

export interface CommandRun {
  /** Absent if it had to be ended. */
  readonly status?: number;
  readonly milliseconds: number;
  /** The end of its stdout and stderr. */
  readonly output: string;
}

const KEPT_CHARACTERS = 8_000;
/** How long the output may go on after the command has exited, from what it left running. */
const OUTPUT_GRACE_MS = 100;
/** How long a hung command gets between SIGTERM and SIGKILL. */
const TERMINATE_MS = 1_000;

function start({ argv: [program, ...args], variables, folder }: Command): Deno.ChildProcess {
  if (WINDOWS) confineDescendants();
  try {
    return new Deno.Command(program, {
      ...{ args, env: variables, cwd: folder, detached: !WINDOWS },
      ...{ stdin: "null", stdout: "piped", stderr: "piped" },
    }).spawn();
  } catch (error) {
    throw failedTo(`run '${program}'`, error);
  }
}

function signalEach(pids: readonly number[], signal: Deno.Signal): void {
  for (const pid of pids) {
    try {
      Deno.kill(pid, signal);
    } catch { /* It has ended already. */ }
  }
}

/** Resolves once the command is gone, with all that it started. Its stdin is empty. */
export async function runCommand(
  command: Command,
  timeout: number,
  signal: AbortSignal,
): Promise<CommandRun> {
  const started = performance.now();
  const child = start(command);
  const endJob = WINDOWS ? confine(child.pid) : undefined;
  const doomed = [-child.pid];
  const kill = endJob ?? (() => signalEach(doomed, "SIGKILL"));
  const forget = atExit(kill);

  let output = "";
  const readers = [child.stdout, child.stderr]
    .map((stream) => stream.pipeThrough(new TextDecoderStream()).getReader());
  const reading = Promise.allSettled(readers.map(async (reader) => {
    for (let text; (text = (await reader.read()).value) !== undefined;) {
      output = (output + text).slice(-KEPT_CHARACTERS);
    }
  }));

  const givenUp = Promise.withResolvers<undefined>();
  const giveUp = () => givenUp.resolve(undefined);
  const [cancel, withdraw] = [after(timeout, giveUp), onAbort(signal, giveUp)];
  const status = (await Promise.race([child.status, givenUp.promise]))?.code;
  const milliseconds = performance.now() - started;
  cancel();
  withdraw();

  if (status === undefined && !WINDOWS) {
    // One by one, since each may have left the command's process group.
    doomed.push(...descendantsOf(child.pid).map(({ pid }) => pid));
    signalEach(doomed, "SIGTERM");
    await Promise.race([child.status, sleep(TERMINATE_MS)]);
  }
  await Promise.race([reading, sleep(OUTPUT_GRACE_MS)]);
  kill();
  forget();
  await child.status;
  for (const reader of readers) reader.cancel().catch(ignore);
  return { status, milliseconds, output };
}
