// A new terminal device that other programs open as they would a serial port.
import { atExit } from "../base/cleanup.ts";
import type { Endpoint } from "../base/endpoint.ts";
import { failedTo, Failure } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { GRACE_MS, sleep } from "../base/time.ts";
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
  /** Whether it starts when a program opens the device, and ends when the last one closes it. */
  readonly waits?: boolean;
  readonly terminal: TerminalSetup;
}

const POLL_MS = 20;

function targetOf(link: string): string | undefined {
  try {
    return Deno.readLinkSync(link);
  } catch {
    return undefined;
  }
}

/** Takes the place of a link that an earlier run left. The result removes the new one. */
function makeLink(device: string, link: string, replaces = false): () => void {
  if (!replaces && inspect(link) && !targetOf(link)?.startsWith("/dev/pts/")) {
    throw new Failure(`something else is at ${link}; --replace removes it`);
  }
  removeIfThere(link);
  Deno.symlinkSync(device, link);
  const remove = () => {
    withdraw();
    if (targetOf(link) === device) removeIfAllowed(link);
  };
  const withdraw = atExit(remove);
  return remove;
}

/** Closing a terminal discards what has not been read, so a reader that is still at it may finish. */
async function untilRead(pty: Pty): Promise<void> {
  let [before, movedAt] = [-1, 0];
  while (true) {
    // What was written takes a moment to show, and a full buffer is refilled at once.
    await sleep(POLL_MS);
    const { unread } = pty;
    if (unread !== before) [before, movedAt] = [unread, performance.now()];
    if (unread === 0 || performance.now() - movedAt > GRACE_MS) return;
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
  function close(): void {
    pty?.close();
    removeLink?.();
  }
  try {
    pty = new Pty(settings.terminal);
    applyPermissions(pty.path, settings);
    if (settings.waits) pty.release();
    if (link) removeLink = makeLink(pty.path, link, settings.replaces);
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
  return endpointOver(name, {
    read: chunksFrom(pty),
    write: (chunk) =>
      writeAll(pty, chunk).catch((error) => Promise.reject(failedTo(`write to ${name}`, error))),
    closeWrite: () => untilRead(pty),
  }, { close });
}
