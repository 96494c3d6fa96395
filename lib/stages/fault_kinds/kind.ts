// What a kind of fault must provide. Each has a file here, and a row in table.ts.
import type { Random } from "../../base/random.ts";
import type { Flow, Handler } from "../../base/stage.ts";

/** What one fault knows about one direction of one connection. */
export interface FaultState {
  /** Its own sequence, so that one connection's timing cannot change another's. */
  readonly random: Random;
  /** The bytes counted toward a trigger. The count is kept when the fault's settings change. */
  counted: number;
  /** Resolves when the client has ended its side or broken off. Both directions share it. */
  readonly clientEnded: Promise<void>;
}

export interface Behaviour {
  /** For a fault on data: its stage's handler for one direction. */
  readonly start?: (flow: Flow, state: FaultState) => Handler;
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
