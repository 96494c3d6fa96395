// A file, a FIFO or a device as an endpoint.
import { atExit } from "../base/cleanup.ts";
import type { Endpoint } from "../base/endpoint.ts";
import { codeOf, failedTo, Failure } from "../base/errors.ts";
import { encode } from "../base/text.ts";
import { Backoff, shareTurn, sleep } from "../base/time.ts";
import { type Wire, writeAll } from "../base/wire.ts";
import { applyPermissions, createWithin, type Permissions } from "../os/accounts.ts";
import { Descriptor } from "../os/descriptor.ts";
import { libc, orThrow, systemError } from "../os/libc.ts";
import { C, LINUX, LINUX_PATHS } from "../os/platform.ts";
import { READABLE, whenReady } from "../os/poller.ts";
import { setUpTerminal, type TerminalSetup } from "../os/termios.ts";
import { chunksFrom, endpointOver, never } from "./halves.ts";

export interface FileSettings extends Permissions {
  readonly path: string;
  readonly open:
    & Pick<
      Deno.OpenOptions,
      "read" | "write" | "create" | "createNew" | "truncate" | "append"
    >
    & {
      /** Whether `/dev/fd/N` is that descriptor itself, with its offset, and is not opened anew. */
      readonly inherited?: boolean;
    };
  /** Whether what is made where nothing is, is a FIFO. It is removed again. */
  readonly fifo?: boolean;
  /** The mode of one that has to be made. */
  readonly createMode?: number;
  readonly replaces?: boolean;
  /** Whether a FIFO that was made is left at the end. */
  readonly stays?: boolean;
  /** Whether reading leaves the access time as it is. Linux only. */
  readonly keepsAtime?: boolean;
  /** Whether to wait for more at the end, as `tail -f` does. */
  readonly follows?: boolean;
  readonly terminal: TerminalSetup;
}

type Opened = Pick<Wire, "read" | "write" | "close" | "backlog">;

const FOLLOW_MS = 50;
const [O_NOCTTY, O_APPEND, O_NOATIME] = [0x100, 0x400, 0x40000];
const [F_GETFD, F_SETFL, F_DUPFD_CLOEXEC] = [1, 4, 1030];

export function inspect(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch {
    return undefined;
  }
}

export function removeIfThere(path: string): void {
  try {
    Deno.removeSync(path);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
  }
}

/** For what this run made. The right to remove it may have been given up since. */
export function removeIfAllowed(path: string): void {
  try {
    Deno.removeSync(path);
  } catch { /* It stays. */ }
}

export function keepAccessTime(fd: number): void {
  const result = libc.fcntl(fd, F_SETFL, libc.fcntl(fd, C.F_GETFL, 0) | O_NOATIME);
  if (result < 0) throw failedTo("keep the access time", systemError(result));
}

const accessOf = ({ read, write }: FileSettings["open"]) => !write ? 0 : read ? 2 : 1;

/** Only Linux needs this: elsewhere to open `/dev/fd/N` is to duplicate it. */
function openInherited(
  { path, open, keepsAtime }: FileSettings,
  info?: Deno.FileInfo,
): Opened | undefined {
  const [, number] = /^\/dev\/fd\/(\d+)$/.exec(path) ?? [];
  if (!LINUX || !open.inherited || !number) return undefined;
  const fd = Number(number);
  // The runtime's own descriptors are closed on exec, which no inherited one can be.
  if (fd > 2 && libc.fcntl(fd, F_GETFD, 0) !== 0) throw new Failure("it was not passed to netrex");
  if (!info?.isFile && !info?.isSocket) return undefined;
  if (keepsAtime) keepAccessTime(fd);
  return new Descriptor(orThrow(libc.fcntl(fd, F_DUPFD_CLOEXEC, 0)), info.isSocket!);
}

function openRegular(settings: FileSettings): Opened {
  const { path, open, terminal } = settings;
  if (terminal.length > 0 && inspect(path)) {
    throw new Failure("it is not a terminal or a serial port");
  }
  // Deno makes no file that is not to be written.
  const write = open.write || open.create || open.createNew;
  if (open.append && open.truncate && inspect(path)?.isFile) Deno.truncateSync(path);
  const options = { ...open, write, truncate: open.truncate && !open.append };
  const file = createWithin(settings, () => Deno.openSync(path, options));
  if (settings.keepsAtime) {
    // Deno has made or emptied it, but cannot pass this flag.
    file.close();
    const flags = accessOf(open) | (open.append ? O_APPEND : 0) | O_NOATIME | C.O_CLOEXEC;
    return new Descriptor(orThrow(libc.open(encode(`${path}\0`), flags)), false);
  }
  return {
    read: async (buffer) => (await shareTurn(), file.readSync(buffer)),
    write: (bytes) => Promise.try(() => file.writeSync(bytes)),
    close: () => file.close(),
  };
}

/** Each wait takes one of the runtime's threads. */
async function openWithDeno({ path, open: { read, write } }: FileSettings): Promise<Opened> {
  const file = await Deno.open(path, { read, write });
  // One file does one thing at a time, so a waiting read would hold up every write.
  const output = read && write ? await Deno.open(path, { write }) : file;
  return {
    read: (buffer) => file.read(buffer),
    write: (bytes) => output.write(bytes),
    close: () => new Set([file, output]).forEach((each) => each.close()),
  };
}

async function openDevice(
  settings: FileSettings,
  isFifo: boolean,
  signal: AbortSignal,
): Promise<Opened> {
  const { path, open } = settings;
  const flags = accessOf(open) | O_NOCTTY | C.O_NONBLOCK | C.O_CLOEXEC;
  const backoff = new Backoff(1, FOLLOW_MS);
  let fd: number;
  while ((fd = libc.open(encode(`${path}\0`), flags)) === -C.ENXIO && isFifo) {
    // It has no reader yet.
    await backoff.wait(signal);
    signal.throwIfAborted();
  }
  const device = new Descriptor(orThrow(fd), false);
  let restore: () => void;
  try {
    restore = setUpTerminal(fd, settings.terminal);
  } catch (error) {
    device.close();
    throw error;
  }
  const withdraw = atExit(restore);
  const unsent = new Int32Array(1);
  let hadWriter = !isFifo;
  return {
    async read(buffer) {
      // Before its first writer a FIFO reads as ended, but is not ready.
      if (!hadWriter) await whenReady(fd, READABLE);
      hadWriter = true;
      return await device.read(buffer);
    },
    write: (bytes) => device.write(bytes),
    backlog: () =>
      !device.closed && libc.ioctl(fd, BigInt(C.SIOCOUTQ), unsent) === 0 ? unsent[0] : 0,
    close() {
      withdraw();
      restore();
      device.close();
    },
  };
}

/** The result removes it. */
function makeFifo(settings: FileSettings): () => void {
  orThrow(createWithin(settings, () => libc.mkfifo(encode(`${settings.path}\0`), 0o666)));
  const remove = () => {
    withdraw();
    if (!settings.stays && inspect(settings.path)?.isFifo) removeIfAllowed(settings.path);
  };
  const withdraw = atExit(remove);
  return remove;
}

export async function fileEndpoint(settings: FileSettings, signal: AbortSignal): Promise<Endpoint> {
  const { path, open, follows } = settings;
  let file: Opened | undefined;
  let removeFifo: (() => void) | undefined;
  try {
    if (settings.replaces) removeIfThere(path);
    if (!inspect(path)) settings = { ...settings, mode: settings.mode ?? settings.createMode };
    if (settings.fifo && !inspect(path)) removeFifo = makeFifo(settings);
    const info = inspect(path);
    if (info?.isDirectory) throw new Failure("it is a directory");
    if (info) applyPermissions(path, settings);
    const inherited = openInherited(settings, info);
    if (inherited) file = inherited;
    else if (info?.isFifo ? LINUX_PATHS : info?.isCharDevice && LINUX) {
      file = await openDevice(settings, info!.isFifo!, signal);
    } else if (info?.isFifo || info?.isCharDevice) file = await openWithDeno(settings);
    else file = openRegular(settings);
    if (!info) applyPermissions(path, settings);
  } catch (error) {
    file?.close();
    removeFifo?.();
    throw failedTo(`open ${path}`, error);
  }
  const closed = new AbortController();
  const next = chunksFrom(file);
  async function read(): Promise<Uint8Array | null> {
    while (!closed.signal.aborted) {
      const chunk = await next().catch((error) => Promise.reject(failedTo(`read ${path}`, error)));
      if (chunk || !follows) return chunk;
      await sleep(FOLLOW_MS, closed.signal);
    }
    return null;
  }
  return endpointOver(path, {
    read: open.read ? read : never,
    write: (chunk) =>
      writeAll(file, chunk).catch((error) => Promise.reject(failedTo(`write to ${path}`, error))),
    closeWrite() {},
  }, {
    backlog: file.backlog,
    close() {
      closed.abort();
      file.close();
      removeFifo?.();
    },
  });
}
