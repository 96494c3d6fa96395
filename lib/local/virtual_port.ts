// A new terminal device that other programs open as they would a serial port.
import { atExit } from "../base/cleanup.ts";
import type { Endpoint } from "../base/endpoint.ts";
import { failedTo, Failure } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { formatDuration } from "../base/text.ts";
import { sleep } from "../base/time.ts";
import { writeAll } from "../base/wire.ts";
import { applyPermissions, type Permissions } from "../os/accounts.ts";
import { Pty } from "../os/pty.ts";
import type { TerminalSetup } from "../os/termios.ts";
import { inspect, removeIfAllowed, removeIfThere } from "./file.ts";
import { chunksFrom, endpointOver } from "./halves.ts";

export interface VirtualPortSettings extends Permissions {
  /** Where to put a symbolic link to the device. */
  readonly link?: string;
  readonly replaces?: boolean;
  /** Whether the link is left at the end. */
  readonly stays?: boolean;
  /** Whether it starts when a program opens the device, and ends when the last one closes it. */
  readonly waits?: boolean;
  readonly terminal: TerminalSetup;
}

const POLL_MS = 20;
/** Longer than the 8 s for which the reading of a full terminal may not show. */
const PATIENCE_MS = 15_000;
const [LF, CR] = [10, 13];

function targetOf(link: string): string | undefined {
  try {
    return Deno.readLinkSync(link);
  } catch {
    return undefined;
  }
}

/** Takes the place of a link that an earlier run left. The result removes the new one. */
function makeLink(
  device: string,
  link: string,
  { replaces, stays }: VirtualPortSettings,
): () => void {
  if (!replaces && inspect(link) && !targetOf(link)?.startsWith("/dev/pts/")) {
    throw new Failure(`something else is at ${link}; --replace removes it`);
  }
  removeIfThere(link);
  Deno.symlinkSync(device, link);
  const remove = () => {
    withdraw();
    if (!stays && targetOf(link) === device) removeIfAllowed(link);
  };
  const withdraw = atExit(remove);
  return remove;
}

/**
 * Closing a terminal discards what has not been read, so this waits for the reader, and fails if
 * it leaves or stops. `received` counts what the reader has sent, which shows that it is alive.
 */
async function untilRead(pty: Pty, received: () => number, closed: AbortSignal): Promise<void> {
  // Time is counted in looks, so that a pause of netrex itself does not count.
  let [before, stalledMs, emptyLooks] = ["", 0, 0];
  // A buffer that has just been emptied may be about to be refilled, so one look is not enough.
  while (emptyLooks < 2) {
    await sleep(POLL_MS, closed);
    if (closed.aborted) return;
    const { isInUse, unread } = pty;
    emptyLooks = unread === 0 ? emptyLooks + 1 : 0;
    if (unread === 0) continue;
    const signs = `${unread} ${pty.lastReadAt} ${received()}`;
    [before, stalledMs] = [signs, signs === before ? stalledMs + POLL_MS : 0];
    if (isInUse && stalledMs < PATIENCE_MS) continue;
    if (unread === undefined) return;
    throw new Failure(
      isInUse
        ? `nobody has read the rest for ${formatDuration(PATIENCE_MS)}`
        : "it was closed before all had been read",
    );
  }
}

export async function virtualPort(
  settings: VirtualPortSettings,
  reporter: Reporter,
  signal: AbortSignal,
): Promise<Endpoint> {
  const { link } = settings;
  let pty: Pty | undefined;
  let removeLink: (() => void) | undefined;
  const closed = new AbortController();
  function close(): void {
    closed.abort();
    pty?.close();
    removeLink?.();
  }
  try {
    pty = new Pty(settings.terminal);
    applyPermissions(pty.path, settings);
    if (settings.waits) pty.release();
    if (link) removeLink = makeLink(pty.path, link, settings);
    const { path } = pty;
    reporter.event("pty", `Terminal is ${path}${link ? `, linked from ${link}` : ""}`, {
      path,
      link,
    });
    while (!pty.isInUse) {
      await sleep(POLL_MS, signal);
      signal.throwIfAborted();
    }
  } catch (error) {
    close();
    throw failedTo(`make a terminal${link ? ` at ${link}` : ""}`, error);
  }
  const name = link ?? pty.path;
  const fail = (error: unknown) => Promise.reject(failedTo(`write to ${name}`, error));
  const read = chunksFrom(pty);
  let [received, lastByte] = [0, LF];
  return endpointOver(name, {
    read: () => read().finally(() => received++),
    write(chunk) {
      lastByte = chunk.at(-1) ?? lastByte;
      return writeAll(pty, chunk).catch(fail);
    },
    async closeWrite() {
      if (lastByte !== LF && lastByte !== CR) await pty.finishLine().catch(fail);
      await untilRead(pty, () => received, closed.signal).catch(fail);
    },
  }, { close });
}
