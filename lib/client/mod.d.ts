/// <reference lib="esnext.disposable" />
import type { CheckFlags, ForwardFlags } from "./flags.d.ts";

/** As on the command line. A number is a port on loopback. */
export type Address = string | number | URL;

export interface CheckOptions extends CheckFlags {
  /** Ends the check, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A line of `netrex check --json`. */
export interface CheckResult {
  target: string;
  ok: boolean;
  verdict: "pass" | "fail" | "skip";
  /** What was found, or the cause. */
  detail: string;
  /** For a failure, what `netrex check` prints. */
  line?: string;
  tries: number;
  elapsed_ms: number;
  latency_ms?: number;
  /** The HTTP status. */
  status?: number;
  /** The server's version. */
  version?: string;
  [fact: string]: unknown;
}

/** Runs `netrex check`. It gives a result for each target, or rejects with a `NetrexError`. */
export function check(
  targets: Address | readonly Address[],
  options?: CheckOptions,
): Promise<CheckResult[]>;

export interface ForwardOptions extends ForwardFlags {
  target: Address | readonly Address[];
  /** By default, a free port on loopback. */
  listen?: Address;
}

export interface Fault {
  name: string;
  /** As in `down:delay=400ms`. */
  fault: string;
  /** How many requests or connections it has acted on. */
  strikes: number;
  warning?: string;
}

/** A change is in force on every connection by the time that its promise resolves. */
export interface Faults {
  /** Its name is its kind, unless one is given. */
  add(fault: string, options?: { name?: string }): Promise<Fault>;
  /** A string is a fault's name, or the fault as it was written. */
  change(old: string | Fault, fault: string): Promise<Fault>;
  remove(fault: string | Fault): Promise<void>;
  list(): Promise<Fault[]>;
  clear(): Promise<void>;
}

export interface Forward extends AsyncDisposable {
  readonly host: string;
  /** It is 0 for a socket file. */
  readonly port: number;
  /** As in `127.0.0.1:41234`. */
  readonly address: string;
  readonly faults: Faults;
  /** Closes its port and its connections. */
  down(): Promise<void>;
  /** Opens the same port again. */
  up(): Promise<void>;
  /** Resolves once the program has exited. Open connections get `drain`, by default no time. */
  close(): Promise<void>;
}

/** Runs `netrex forward` until it is closed or this process ends, which it does not hold up. */
export function forward(options: ForwardOptions): Promise<Forward>;

/** Its message is what the program printed. */
export class NetrexError extends Error {
  /** The program's exit status, if it has exited: 1 for a failure, and 2 for a wrong option. */
  readonly status?: number;
  /** Those of a check that failed, its passes included. */
  readonly results: CheckResult[];
}
