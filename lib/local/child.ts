import { atExit } from "../base/cleanup.ts";
import type { Endpoint } from "../base/endpoint.ts";
import { failedTo, ignore } from "../base/errors.ts";
import { sleep } from "../base/time.ts";
import { LINUX_PATHS, WINDOWS } from "../os/platform.ts";
import { unixShellArgv } from "../os/shell.ts";
import { confine, confineDescendants } from "../os/windows/job.ts";
import type { Dialect } from "./dialects/dialect.ts";
import { endpointOver, never } from "./halves.ts";
import { type Launch, spawn, type Spawned } from "./spawn.ts";

export interface ChildSettings extends Omit<Launch, "argv" | "variables"> {
  /** A line for the shell, or a program and its arguments. */
  readonly command: string | readonly string[];
  /** Whether the end of its input is passed on without waiting for it to exit. */
  readonly impatient?: boolean;
}

export interface Child extends Endpoint {
  /** Its exit status, which is 0 if it had to be ended. */
  readonly exited: Promise<number>;
}

/** How long a child gets to leave by itself once its pipes close, and then after SIGTERM. */
const LEAVE_MS = 200;
const TERMINATE_MS = 500;
/** The statuses of SIGHUP and SIGPIPE, which closing its terminal or its pipes may bring. */
const CUT_OFF = [129, 141];

function shellArgv(line: string): string[] {
  if (!WINDOWS) return unixShellArgv(line);
  return [Deno.env.get("ComSpec") ?? "cmd.exe", "/d", "/s", "/c", `"${line}"`];
}

/** For Windows, where no shell can be put in front of a program to join its two outputs. */
function merged(...outputs: ReadableStream<Uint8Array>[]): ReadableStream<Uint8Array> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  const copy = (output: ReadableStream<Uint8Array>) =>
    output.pipeTo(new WritableStream({ write: (chunk) => writer.write(chunk) }));
  Promise.allSettled(outputs.map(copy)).then(() => writer.close()).catch(ignore);
  return readable;
}

function spawnWithDeno(launch: Launch, usesShell: boolean): Spawned {
  const { inherits, variables, mergesStderr } = launch;
  const [program, ...args] = [
    ...(mergesStderr && !WINDOWS ? shellArgv('exec "$@" 2>&1').concat("sh") : []),
    ...launch.argv,
  ];
  if (WINDOWS) confineDescendants();
  const child = new Deno.Command(program, {
    args,
    windowsRawArguments: usesShell,
    env: variables,
    stdin: inherits === "stdin" ? "inherit" : "piped",
    stdout: inherits === "stdout" ? "inherit" : "piped",
    stderr: mergesStderr && WINDOWS ? "piped" : "inherit",
    detached: !WINDOWS,
  }).spawn();
  const stdin = inherits === "stdin" ? undefined : child.stdin.getWriter();
  const stdout = inherits === "stdout"
    ? undefined
    : (mergesStderr && WINDOWS ? merged(child.stdout, child.stderr) : child.stdout).getReader();
  return {
    pid: child.pid,
    endJob: WINDOWS ? confine(child.pid) : undefined,
    exited: child.status.then(({ code }) => code),
    read: () => stdout?.read().then(({ value }) => value ?? null) ?? never(),
    write: async (chunk) => await stdin?.write(chunk),
    closeWrite: () => stdin?.close().catch(ignore),
    close() {
      stdin?.abort().catch(ignore);
      stdout?.cancel().catch(ignore);
    },
  };
}

/** False if there was nobody left to signal. */
export function signalAll({ pid, endJob }: Spawned, signal: "SIGTERM" | "SIGKILL"): boolean {
  try {
    if (endJob) endJob();
    else Deno.kill(-pid, signal);
    return !endJob;
  } catch {
    return false;
  }
}

/** The peer goes in the environment, where no address can become part of the command. */
export function variablesFor(peer?: Endpoint, dialect?: Dialect): Record<string, string> {
  return {
    ...peer &&
      { NETREX_PEER_ADDR: peer.remote.host, NETREX_PEER_PORT: String(peer.remote.port ?? "") },
    ...dialect?.variables?.(peer),
  };
}

export function commandName({ command }: ChildSettings): string {
  return typeof command === "string" ? command : command.join(" ");
}

export function startChild(settings: ChildSettings, variables: Launch["variables"]): Spawned {
  const { command, pty } = settings;
  const usesShell = typeof command === "string";
  const launch = { ...settings, argv: usesShell ? shellArgv(command) : command, variables };
  try {
    return LINUX_PATHS || pty ? spawn(launch) : spawnWithDeno(launch, usesShell);
  } catch (error) {
    throw failedTo(`run '${commandName(settings)}'`, error);
  }
}

/** A command as an endpoint. Closing the endpoint ends the command and all that it started. */
export function childEndpoint(settings: ChildSettings, variables: Launch["variables"] = {}): Child {
  const child = startChild(settings, variables);
  const dead = new AbortController();
  let wasEnded = false;
  const exited = child.exited.then((status) => {
    dead.abort();
    return wasEnded || (ending && CUT_OFF.includes(status)) ? 0 : status;
  });
  const outputOver = Promise.withResolvers<void>();
  let ending: Promise<void> | undefined;

  async function end(): Promise<void> {
    child.close();
    await sleep(LEAVE_MS, dead.signal);
    wasEnded = true;
    if (signalAll(child, "SIGTERM")) {
      await sleep(TERMINATE_MS, dead.signal);
      // Its children get a moment too.
      await sleep(TERMINATE_MS / 10);
      signalAll(child, "SIGKILL");
    }
    await exited;
    withdraw();
  }
  const withdraw = atExit(() => ending ??= end());

  async function read(): Promise<Uint8Array | null> {
    const chunk = await (settings.inherits === "stdout" ? exited.then(() => null) : child.read());
    if (!chunk) outputOver.resolve();
    return chunk;
  }
  // The first read does not wait to be asked for, so that a command that just dies is noticed.
  let first: Promise<Uint8Array | null> | undefined = read();
  first.catch(ignore);

  const endpoint = endpointOver("command", {
    read() {
      const next = first ?? read();
      first = undefined;
      return next;
    },
    // A command is free to stop reading, as `head` does.
    write: (chunk) => child.write(chunk).catch(ignore),
    async closeWrite() {
      await child.closeWrite();
      // It may still be storing what it read, so this half is over only when it exits.
      if (!settings.impatient) await exited;
    },
  }, {
    gone: Promise.all([exited, outputOver.promise]).then(ignore),
    close: () => void (ending ??= end()),
  });
  return { ...endpoint, exited };
}
