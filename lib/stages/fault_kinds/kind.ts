// What a kind of fault must provide. Each has a file here, and a row in table.ts.
import type { Random } from "../../base/random.ts";
import type { Flow, Handler } from "../../base/stage.ts";

/** What one fault knows about one direction of one connection, or about one message. */
export interface FaultState {
  /** Its own sequence, so that one connection's timing cannot change another's. */
  readonly random: Random;
  /** The bytes counted toward a trigger. The count is kept when the fault's settings change. */
  counted: number;
  /** Resolves when the client has ended its side or broken off. Both directions share it. */
  readonly clientEnded: Promise<void>;
  /** Whether the flow is one request or reply, so that its end is not the stream's. */
  readonly isMessage: boolean;
  /** To be called whenever the fault acts. A connection or a request is counted once. */
  strike(): void;
}

export interface Answer {
  readonly status: number;
  /** In seconds. */
  readonly retryAfter?: number;
}

export interface Behaviour {
  /** For a fault on data: its stage's handler for one direction. */
  readonly start?: (flow: Flow, state: FaultState) => Handler;
  /** With `match=`, it starts at the request or reply, and stays for the rest of the connection. */
  readonly lasts?: boolean;
  /** For a fault on new clients: resolves to let one in, and rejects to turn it away. */
  readonly admit?: (
    state: Pick<FaultState, "random" | "strike">,
    lifted: AbortSignal,
  ) => Promise<void>;
  /** For a fault that answers an HTTP request. */
  readonly answer?: Answer;
}

export interface FaultKind {
  /** A fault of this kind, as the user writes it. */
  readonly example: string;
  /** A phrase for the control page. */
  readonly summary: string;
  /** The `,NAME=VALUE` settings that it takes, beside those that every kind takes. */
  readonly settings?: readonly string[];
  /** `value` is empty if there is no `=`. `flag` is for errors. */
  parse(value: string, flag: string, settings: Partial<Record<string, string>>): Behaviour;
}
