// How another tool words its status, names its children's variables, and differs in its habits.
import type { Endpoint } from "../../base/endpoint.ts";
import type { Fields } from "../../base/reporter.ts";

export interface Dialect {
  /** Whether a signal always shows in the exit status, even if it cut nothing short. */
  readonly diesOfSignals?: boolean;
  /** Whether a client whose target cannot be reached is closed cleanly, and not reset. */
  readonly closesUnserved?: boolean;
  /** Whether a client that `--allow` or `--deny` keeps out is closed cleanly, and not reset. */
  readonly closesRefused?: boolean;
  /** Whether a client beyond `-m` is closed, and not left to wait. */
  readonly closesExcess?: boolean;
  /** Whether a TLS listener for one client gives only the first a try, and fails if that does. */
  readonly triesOneHandshake?: boolean;
  /**
   * Whether a listener closes a client as soon as that has ended, a client closes stdout when its
   * server has, and `-k` passes the end of input only to the clients that are there.
   */
  readonly endsPromptly?: boolean;
  /** Whether an HTTP proxy is sent a login only once it has asked for one. */
  readonly awaitsProxyChallenge?: boolean;
  /** Whether the proxy server offers Digest, and has ncat's statuses. */
  readonly isNcatProxy?: boolean;
  /** Whether a join may read the file that it writes, or have an echo on both sides. */
  readonly allowsLoops?: boolean;
  /** Whether a bad `--config` leaves the server running, and its first connections must be prompt. */
  readonly isToxiproxy?: boolean;
  /** The lines for an event, as `--json` names it. None leaves the event out. */
  lines(event: string, message: string, fields: Fields): string[];
  /** Whether the tool writes this event to stdout. */
  usesStdout?(event: string): boolean;
  /** What a command is told, of the connection that it serves if there is one. */
  variables?(connection?: Served): Record<string, string>;
}

export type Served = Pick<Endpoint, "local" | "remote" | "protocol">;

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
