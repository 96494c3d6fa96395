// How another tool words its status and names its children's variables, for scripts that read them.
import type { SocketAddress } from "../../base/endpoint.ts";
import type { Fields } from "../../base/reporter.ts";

export interface Dialect {
  /** Whether a signal always shows in the exit status, even if it cut nothing short. */
  readonly diesOfSignals?: boolean;
  /** Whether a client whose target cannot be reached is closed cleanly, and not reset. */
  readonly closesUnserved?: boolean;
  /** Whether a bad `--config` leaves the server running, and its first connections must be prompt. */
  readonly isToxiproxy?: boolean;
  /** The lines for an event, as `--json` names it. None leaves the event out. */
  lines(event: string, message: string, fields: Fields): string[];
  /** Whether the tool writes this event to stdout. */
  usesStdout?(event: string): boolean;
  /** What a command that serves a connection is told about it. */
  variables?(local: SocketAddress, remote: SocketAddress, protocol: string): Record<string, string>;
}

/** The cause at the end of a message, as strerror spells it: scripts look for "Connection refused". */
export function systemCause(message: string): string {
  return message.replace(/; .*/s, "").replace(/^.*: /s, "")
    .replace(/^timed out.*/, "connection timed out")
    .replace(/^./, (initial) => initial.toUpperCase());
}

/** Splits what `formatSocketAddress` joined. A Unix socket has no port. */
export function hostAndPort(address: unknown): [host: string, port?: string] {
  const [, host, port] = /^(?:\w+:\/\/)?\[?(.*?)\]?(?::(\d+))?$/s.exec(String(address))!;
  return [host, port];
}

/** As in 2024/01/31 23:59:59, in local time. */
export function slashedTime(now: Date): string {
  const local = new Date(now.getTime() - now.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replaceAll("-", "/").replace("T", " ");
}
