// What a kind of fault must provide. Each has a file here, and a row in table.ts.
import type { Framing } from "../../base/endpoint.ts";
import type { Random } from "../../base/random.ts";

/** One fault's view of one direction of one connection. */
export interface FaultContext {
  readonly framing: Framing;
  /** Its own sequence, so that one connection's timing cannot change another's. */
  readonly random: Random;
  /** Aborts when the fault is lifted or the connection closes. Nothing may wait for time then. */
  readonly signal: AbortSignal;
  /** The same news at a fraction of the cost, for what runs on every idle connection at once. */
  readonly isStopped: boolean;
  onStop(action: () => void): void;
  /** Tells the reason for that abort: what is held must be passed on, unless this is set. */
  readonly isClosed: boolean;
  /** The bytes counted toward a trigger. It outlasts a change of the fault's settings. */
  counted: number;
  /** Hands a chunk on, with its ownership. One call at a time. */
  pass(chunk: Uint8Array): Promise<void>;
  /** Resets the connection, once all that was passed has been delivered. */
  reset(reason: string): void;
  /** The same with a clean close. */
  close(): void;
  /** Resolves when the client has ended its side, or has broken off. */
  untilClientEnds(): Promise<void>;
}

/** A fault at work. No call overlaps another, and none rejects. */
export interface Effect {
  /** Owns the chunk. Resolves when it can take another. */
  write(chunk: Uint8Array): Promise<void> | void;
  /** No more will come, or the fault was lifted. Resolves once it holds nothing. */
  end?(): Promise<void> | void;
  /** The fault was taken away from an open connection, with none in its place. */
  removed?(): void;
}

export interface Behaviour {
  /** For a fault on data. */
  readonly start?: (context: FaultContext) => Effect;
  /** For a fault on new clients: resolves to let one in, and rejects to turn it away. */
  readonly admit?: (random: Random, lifted: AbortSignal) => Promise<void>;
}

export interface FaultKind {
  /** A fault of this kind, as the user writes it. */
  readonly example: string;
  /** A phrase for the control page. */
  readonly summary: string;
  /** The `,NAME=VALUE` settings that it takes, beside `chance`. */
  readonly settings?: readonly string[];
  /** `value` is empty if there is no `=`. `flag` is for errors. */
  parse(value: string, flag: string, settings: Partial<Record<string, string>>): Behaviour;
}
