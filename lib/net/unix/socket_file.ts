import { atExit } from "../../base/cleanup.ts";
import { failedTo, Failure } from "../../base/errors.ts";
import { applyPermissions, createWithin } from "../../os/accounts.ts";
import { isStaleSocketFile } from "../../os/socket.ts";
import type { UnixSettings } from "./settings.ts";

/** The form that the system takes: an abstract name starts with a zero byte. */
export function systemPath(path: string): string {
  return path.replace(/^@/, "\0");
}

export function shownPath(path: string | null): string {
  return path?.replaceAll("\0", "@") || "(unnamed)";
}

function inspect(path: string): Deno.FileInfo | undefined {
  try {
    return path.startsWith("@") ? undefined : Deno.lstatSync(path);
  } catch {
    return undefined;
  }
}

/**
 * Binds a Unix socket, in place of a file that a dead one left. `remove` deletes the new file
 * unless something else has taken its place, and says whether the path is now free. It happens at
 * exit if it is not called.
 */
export function bindSocketFile<Socket>(
  path: string,
  bind: (systemPath: string) => Socket,
  settings: UnixSettings = {},
): { socket: Socket; remove: () => boolean } {
  const existing = inspect(path);
  if (existing && !settings.replaces && !existing.isSocket) {
    throw new Failure("a file that is not a socket is there");
  }
  if (existing && !settings.replaces && !isStaleSocketFile(path)) {
    throw new Failure("address already in use by a running program", "EADDRINUSE");
  }
  if (existing) Deno.removeSync(path);
  const socket = createWithin(settings, () => bind(systemPath(path)));
  const own = inspect(path);
  const remove = () => {
    withdraw();
    if (settings.stays && own) return false;
    const now = inspect(path);
    const ours = now?.isSocket && now.ino === own?.ino &&
      now.mtime?.getTime() === own.mtime?.getTime();
    try {
      if (ours) Deno.removeSync(path);
    } catch { /* The right to may have been given up. The next listener replaces it. */ }
    return ours || !now;
  };
  const withdraw = atExit(() => void remove());
  try {
    if (own) applyPermissions(path, settings);
  } catch (error) {
    throw failedTo("set its owner and mode", error);
  }
  return { socket, remove };
}
