// The three standard streams. Deno spins on a non-blocking stdin and repeats data on a
// non-blocking stdout, so those go through libc, as do pipes on Linux, for speed.
import { codeOf, failedTo } from "../base/errors.ts";
import { encode } from "../base/text.ts";
import { shareTurn, sleep } from "../base/time.ts";
import { type Wire, writeAll } from "../base/wire.ts";
import { Descriptor } from "./descriptor.ts";
import { libc } from "./libc.ts";
import { C, HAS_LIBC, LINUX, LINUX_PATHS } from "./platform.ts";
import { READABLE, whenReady } from "./poller.ts";
import { isInBackground, keepRunningInBackground } from "./process.ts";
import { kindOfStandardHandle } from "./windows/streams.ts";

export type StandardStream = "stdin" | "stdout" | "stderr";
export type StreamKind = "terminal" | "null" | "file" | "pipe" | "socket" | "other";

const NUMBERS = { stdin: 0, stdout: 1, stderr: 2 };
const PIPE_BYTES = 1 << 20;
const SIGNAL_MS = 1;
const BACKGROUND_POLL_MS = 200;

function stat(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch {
    return undefined;
  }
}

/** A stream that was closed at start is "null": the runtime opens the null device in its place. */
export function kindOf(stream: StandardStream): StreamKind {
  if (Deno[stream].isTerminal()) return "terminal";
  if (!HAS_LIBC) return kindOfStandardHandle(NUMBERS[stream]);
  const info = stat(`/dev/${stream}`);
  if (info?.isFile) return "file";
  if (info?.isFifo) return "pipe";
  if (info?.isSocket) return "socket";
  return info?.isCharDevice && info.rdev === stat("/dev/null")?.rdev ? "null" : "other";
}

export function stdinFileSize(): number | undefined {
  return kindOf("stdin") === "file" ? stat("/dev/stdin")?.size : undefined;
}

function descriptorFor(stream: StandardStream, kind: StreamKind): Descriptor | undefined {
  if (!HAS_LIBC || kind === "file" || kind === "null") return undefined;
  const fd = NUMBERS[stream];
  if (LINUX_PATHS && kind === "socket") return new Descriptor(fd, true);
  if (LINUX_PATHS && kind === "pipe") {
    // Opened anew, so that the other users of the pipe do not become non-blocking too.
    const access = stream === "stdin" ? 0 : 1;
    const own = libc.open(encode(`/proc/self/fd/${fd}\0`), access | C.O_NONBLOCK | C.O_CLOEXEC);
    if (own >= 0) return new Descriptor(own, false);
  }
  return libc.fcntl(fd, C.F_GETFL, 0) & C.O_NONBLOCK ? new Descriptor(fd, false) : undefined;
}

/** Once a transfer proves large, a larger pipe saves most of the switches between processes. */
function pipeGrower(stream: StandardStream, kind: StreamKind): (count: number | null) => void {
  let untilGrowth = LINUX_PATHS && kind === "pipe" ? PIPE_BYTES : Infinity;
  return (count) => {
    if ((untilGrowth -= count ?? 0) > 0) return;
    untilGrowth = Infinity;
    libc.fcntl(NUMBERS[stream], C.F_SETPIPE_SZ, PIPE_BYTES);
  };
}

/** A job that was started with `&` goes on carrying traffic, and reads once it is brought back. */
function terminalReader(terminal: Pick<Wire, "read">): Pick<Wire, "read"> {
  keepRunningInBackground();
  return {
    async read(buffer) {
      while (true) {
        // A read that fails in the background may be heard of only after `fg`.
        const beganInBackground = isInBackground();
        try {
          return await terminal.read(buffer);
        } catch (error) {
          if (!beganInBackground && !isInBackground()) throw error;
          while (isInBackground()) await sleep(BACKGROUND_POLL_MS);
        }
      }
    },
  };
}

export function openStdin(): Pick<Wire, "read"> {
  const kind = kindOf("stdin");
  const source = descriptorFor("stdin", kind) ?? Deno.stdin;
  if (kind === "terminal") return terminalReader(source);
  const note = pipeGrower("stdin", kind);
  let hasGiven = false;
  return {
    async read(buffer) {
      if (kind === "file") await shareTurn();
      const count = kind === "file" ? Deno.stdin.readSync(buffer) : await source.read(buffer);
      note(count);
      // Ctrl-C ends a pipe's writer too. This lets the signal come first, so that the input does not look complete.
      if (count === null && hasGiven && kind === "pipe") {
        await sleep(SIGNAL_MS).then(() => sleep(0));
      }
      hasGiven = true;
      return count;
    },
  };
}

export interface Output extends Pick<Wire, "write"> {
  /** Resolves when the reader of a pipe has left. Elsewhere only a failed write tells. */
  readerLeft?(): Promise<void>;
}

/**
 * Lets the reader of a piped stdout see its end, on Linux. The runtime has copies of the descriptor, and the
 * null device takes the place of each, so that nothing else gets its number.
 */
export function closeStdout(): void {
  const own = LINUX ? stat("/dev/stdout") : undefined;
  if (!own?.isFifo && !own?.isSocket) return;
  const copies = [...Deno.readDirSync("/dev/fd")].map(({ name }) => Number(name)).filter((fd) => {
    const info = stat(`/dev/fd/${fd}`);
    return info?.ino === own.ino && info?.dev === own.dev;
  });
  if (copies.includes(NUMBERS.stdin) || copies.includes(NUMBERS.stderr)) return;
  const sink = libc.open(encode("/dev/null\0"), 1);
  for (const fd of copies) libc.dup2(sink, fd);
  libc.close(sink);
}

export function openOutput(stream: "stdout" | "stderr"): Output {
  const kind = kindOf(stream);
  const descriptor = descriptorFor(stream, kind);
  // Status on a terminal is written at once, so that it stays in order with the payload.
  const atOnce = !descriptor &&
    (kind === "file" || kind === "null" || (kind === "terminal" && stream === "stderr"));
  const sink = descriptor ?? Deno[stream];
  const note = pipeGrower(stream, kind);
  const watchable = LINUX_PATHS && kind === "pipe" && descriptor;
  return {
    // The writing end of a pipe is never readable, so only its failure ends this wait.
    readerLeft: watchable ? () => whenReady(descriptor.fd, READABLE) : undefined,
    async write(bytes) {
      const count = atOnce ? Deno[stream].writeSync(bytes) : await sink.write(bytes);
      note(count);
      return count;
    },
  };
}

/** Writes a command's whole answer. A reader that has had enough, as `head` does, is no error. */
export async function printToStdout(bytes: Uint8Array): Promise<void> {
  await writeAll(openOutput("stdout"), bytes).catch((error) => {
    const readerLeft = codeOf(error) === "EPIPE" || codeOf(error) === "ECONNRESET";
    if (!readerLeft) throw failedTo("write to stdout", error);
  });
}
