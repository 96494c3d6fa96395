// Starts a program through libc, on Linux. Deno cannot give one a terminal, and it enters the working
// directory anew, which fails where the user may not enter it or it has been removed.
import { encode } from "../base/text.ts";
import { Descriptor } from "../os/descriptor.ts";
import { environment, libc, orThrow, systemError } from "../os/libc.ts";
import { C } from "../os/platform.ts";
import { Pty } from "../os/pty.ts";
import type { TerminalSetup } from "../os/termios.ts";
import { writeAll } from "../base/wire.ts";
import { chunksFrom, type Halves, never } from "./halves.ts";

export interface Launch {
  readonly argv: readonly string[];
  /** Added to this process's environment. */
  readonly variables: Readonly<Record<string, string>>;
  /** The one stream that it shares with this process, if there is one. */
  readonly inherits?: "stdin" | "stdout";
  /** Whether its stderr goes where its stdout does. */
  readonly mergesStderr?: boolean;
  /** With this it gets a terminal in place of pipes. */
  readonly pty?: TerminalSetup;
}

/** A running program. It leads a process group, so that its children can be ended with it. */
export interface Spawned extends Halves {
  readonly pid: number;
  /** Its exit status, or 128 and the number of the signal that ended it. */
  readonly exited: Promise<number>;
  /** On Windows, which has no groups, this ends it and its children. */
  readonly endJob?: () => void;
  close(): void;
}

const [F_SETFL, O_RDWR, WNOHANG, ENOEXEC] = [4, 2, 1, 8];
const [SET_SIGNAL_DEFAULTS, SET_SIGNAL_MASK, SET_SESSION] = [4, 8, 0x80];
/** SIGPIPE and SIGTTIN, which this process ignores for reasons of its own. */
const IGNORED_HERE = 1n << 12n | 1n << 20n;
/** Room for glibc's `posix_spawnattr_t`, its file actions or a `sigset_t`. */
const OPAQUE_WORDS = 64;

const running = new Map<number, (status: number) => void>();
let isReaping = false;

function reap(): void {
  const status = new Int32Array(1);
  for (const [pid, settle] of running) {
    status[0] = 0;
    if (libc.waitpid(pid, status, WNOHANG) === 0) continue;
    running.delete(pid);
    settle(status[0] & 0x7f ? 128 + (status[0] & 0x7f) : status[0] >> 8);
  }
}

/** An array of pointers that ends in a null one, with the texts after it in the same buffer. */
function stringArray(texts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  let at = (texts.length + 1) * 8;
  const bytes = new Uint8Array(
    new ArrayBuffer(texts.reduce((sum, { length }) => sum + length + 1, at)),
  );
  const start = Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes));
  const pointers = new BigUint64Array(bytes.buffer, 0, texts.length);
  texts.forEach((text, index) => {
    pointers[index] = start + BigInt(at);
    bytes.set(text, at);
    at += text.length + 1;
  });
  return bytes;
}

function environmentWith(variables: Launch["variables"]): Uint8Array[] {
  const decoder = new TextDecoder();
  const nameOf = (entry: Uint8Array) => decoder.decode(entry.subarray(0, entry.indexOf(61)));
  return [
    ...environment().filter((entry) => !Object.hasOwn(variables, nameOf(entry))),
    ...Object.entries(variables).map(([name, value]) => encode(`${name}=${value}`)),
  ];
}

/** `stdio` has the descriptor for stdin and for stdout, or nothing for one that is inherited. */
function start(launch: Launch, stdio: (number | undefined)[], terminal?: string): number {
  const [actions, attributes, signals] = [0, 1, 2].map(() => new BigUint64Array(OPAQUE_WORDS));
  libc.spawnAttributes(attributes);
  libc.spawnFlags(attributes, SET_SIGNAL_DEFAULTS | SET_SIGNAL_MASK | SET_SESSION);
  libc.spawnSignalMask(attributes, signals);
  libc.spawnSignalDefaults(attributes, signals.fill(IGNORED_HERE, 0, 1));
  libc.spawnActions(actions);
  stdio.forEach((fd, number) => {
    if (fd === undefined) return;
    // The first terminal that the leader of a session opens becomes its controlling one.
    if (terminal) libc.spawnOpen(actions, number, encode(`${terminal}\0`), O_RDWR, 0);
    else libc.spawnDup2(actions, fd, number);
  });
  if (launch.mergesStderr) libc.spawnDup2(actions, 1, 2);
  const [pid, env] = [new Int32Array(1), stringArray(environmentWith(launch.variables))];
  const run = (argv: readonly string[]) =>
    libc.spawn(
      pid,
      encode(`${argv[0]}\0`),
      actions,
      attributes,
      stringArray(argv.map(encode)),
      env,
    );
  let error = run(launch.argv);
  // As execvp does, for a script that has no #! line.
  if (error === ENOEXEC) error = run(["/bin/sh", "-c", 'exec "$@"', "sh", ...launch.argv]);
  libc.spawnActionsDestroy(actions);
  if (error) throw systemError(-error);
  return pid[0];
}

function onPipes(launch: Launch): Omit<Spawned, "exited"> {
  const ours: (Descriptor | undefined)[] = [];
  const theirs: (number | undefined)[] = [];
  const close = () => ours.forEach((end) => end?.close());
  try {
    for (const [number, stream] of ["stdin", "stdout"].entries()) {
      if (launch.inherits === stream) continue;
      const ends = new Int32Array(2);
      orThrow(libc.pipe2(ends, C.O_CLOEXEC));
      libc.fcntl(ends[1 - number], F_SETFL, C.O_NONBLOCK);
      [ours[number], theirs[number]] = [new Descriptor(ends[1 - number], false), ends[number]];
    }
    const [input, output] = ours;
    return {
      pid: start(launch, theirs),
      read: output ? chunksFrom(output) : never,
      write: (chunk) => input ? writeAll(input, chunk) : Promise.resolve(),
      closeWrite: () => input?.close(),
      close,
    };
  } catch (error) {
    close();
    throw error;
  } finally {
    for (const fd of theirs) if (fd !== undefined) libc.close(fd);
  }
}

function onTerminal(launch: Launch, setup: TerminalSetup): Omit<Spawned, "exited"> {
  const pty = new Pty(setup);
  try {
    const stdio = ["stdin", "stdout"].map((stream) => launch.inherits === stream ? undefined : 0);
    const pid = start(launch, stdio, pty.path);
    pty.release();
    const write = (chunk: Uint8Array) => writeAll(pty, chunk);
    return { pid, read: chunksFrom(pty), write, closeWrite() {}, close: () => pty.close() };
  } catch (error) {
    pty.close();
    throw error;
  }
}

export function spawn(launch: Launch): Spawned {
  if (!isReaping) Deno.addSignalListener("SIGCHLD", reap);
  isReaping = true;
  const child = launch.pty ? onTerminal(launch, launch.pty) : onPipes(launch);
  return { ...child, exited: new Promise((resolve) => running.set(child.pid, resolve)) };
}
