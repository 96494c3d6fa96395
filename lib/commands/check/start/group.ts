// A server's command line as a process group, or on Windows as a job.
import { ignore } from "../../../base/errors.ts";
import { encode } from "../../../base/text.ts";
import { runningTime, sleep } from "../../../base/time.ts";
import { signalAll, startChild } from "../../../local/child.ts";
import type { Spawned } from "../../../local/spawn.ts";
import type { Descendant } from "../../../os/descendants.ts";
import { WINDOWS } from "../../../os/platform.ts";

/** How long a server gets between SIGTERM and SIGKILL. */
export const TERMINATE_MS = 5_000;
/** What is stuck in the kernel outlasts SIGKILL, and is not waited for. */
export const KILL_MS = 1_000;
const POLL_MS = 20;
/** How long the last output gets to arrive. Something that escaped may hold the pipe for ever. */
const OUTPUT_MS = 200;

export interface ServerLaunch {
  readonly line: string;
  readonly variables: Readonly<Record<string, string>>;
  /** Gets its stdout and stderr. */
  onOutput(chunk: Uint8Array): unknown;
}

export interface ServerProcess {
  /** The command's status. One that succeeds is over only when what it left running is. */
  readonly exited: Promise<number>;
  /** Resolves once it is gone with all that it started, and its output has been read. */
  stop(): Promise<void>;
}

export async function readOutput(child: Spawned, { onOutput }: ServerLaunch): Promise<void> {
  for (let chunk; (chunk = await child.read().catch(ignore));) await onOutput(chunk);
}

/** Stops group $1 if its stdin ends with no line, as it does when netrex is killed. */
const WATCHDOG = `exec 2>/dev/null; read -r _ && exit
kill -s TERM -- "-$1" || exit
for _ in ${"- ".repeat(TERMINATE_MS / 1000)}; do sleep 1; kill -s 0 -- "-$1" || exit; done
kill -s KILL -- "-$1"`;

function signal(pid: number, name: Deno.Signal | 0): boolean {
  try {
    Deno.kill(pid, name);
    return true;
  } catch {
    return false;
  }
}

export class ServerGroup implements ServerProcess {
  readonly exited: Promise<number>;
  /** The status of the command itself. */
  readonly status: Promise<number>;
  /** This process's own children, which it reaps already. */
  readonly pids: readonly number[];
  readonly #child: Spawned;
  readonly #watchdog?: Spawned;
  readonly #output: Promise<void>;
  readonly #descendants?: () => Descendant[];

  /** `descendants` lists this process's own, where all of them are the server's. */
  constructor(launch: ServerLaunch, descendants?: () => Descendant[]) {
    // Its stdin stays open, since some development servers exit at the end of it.
    const child = this.#child = startChild(
      { command: launch.line, mergesStderr: true },
      launch.variables,
    );
    if (!WINDOWS) {
      const command = ["/bin/sh", "-c", WATCHDOG, "netrex-watchdog", String(child.pid)];
      this.#watchdog = startChild({ command, mergesStderr: true }, {});
    }
    this.pids = [child.pid, this.#watchdog?.pid ?? 0];
    this.#descendants = descendants;
    this.#output = readOutput(child, launch);
    this.status = child.exited;
    this.exited = child.exited.then((status) => status || this.#output.then(() => 0));
  }

  /** The server's live processes, in its group or not, where they can be listed. */
  members(): Descendant[] | undefined {
    return this.#descendants?.().filter(({ group, isZombie }) =>
      !isZombie && group !== this.#watchdog?.pid
    );
  }

  #isRunning(): boolean {
    return this.members()?.some(Boolean) ?? (!WINDOWS && signal(-this.#child.pid, 0));
  }

  #signal(name: "SIGTERM" | "SIGKILL"): void {
    const strays = this.members()?.filter(({ group }) => group !== this.#child.pid) ?? [];
    signalAll(this.#child, name);
    for (const { pid } of strays) signal(pid, name);
  }

  async stop(): Promise<void> {
    this.#signal("SIGTERM");
    const killAt = runningTime() + TERMINATE_MS;
    while (this.#isRunning() && runningTime() < killAt + KILL_MS) {
      // Each time, for what was forked meanwhile.
      if (runningTime() >= killAt) this.#signal("SIGKILL");
      await sleep(POLL_MS);
    }
    await this.#watchdog?.write(encode("\n")).catch(ignore);
    const ends = [this.status, this.#output, this.#watchdog?.exited];
    await Promise.race([Promise.all(ends), sleep(OUTPUT_MS)]);
    this.#watchdog?.close();
    this.#child.close();
  }
}
