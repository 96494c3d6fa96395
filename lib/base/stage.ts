// The one contract for whatever reshapes, delays, watches or answers a connection's data.
import type { Framing } from "./endpoint.ts";

/**
 * Starts work on one connection, and gives a handler for each direction that it needs. `inbound`
 * is what the peer sends (in a pair, the client), and `outbound` is what the peer is sent.
 *
 * A stage answers the peer by passing a chunk to `outbound`, for which it must give a handler.
 */
export type Stage = (inbound: Flow, outbound: Flow) => Handlers;

export interface Handlers {
  readonly inbound?: Handler;
  readonly outbound?: Handler;
}

/** Receives one direction's data. No call overlaps another, and none may throw or reject. */
export interface Handler {
  /** Owns the chunk. Resolves when it can take another. If absent, chunks pass unchanged. */
  write?(chunk: Uint8Array): Promise<void> | void;
  /** No more will come, or the stage was removed. The end passes on when this resolves. */
  end?(): Promise<void> | void;
  /** The stage was removed from an open connection, with none in its place. */
  removed?(): void;
}

/** Where a stage sends one direction's data. Every ending first delivers what was passed. */
export interface Flow {
  readonly framing: Framing;
  /** Hands a chunk on, with its ownership. Resolves when it is taken. Calls keep their order. */
  pass(chunk: Uint8Array): Promise<void>;
  /** Ends this direction as a half-close would, and reads no more from its sender. */
  end(): void;
  /** Like `end`, but the receiver is not told. */
  mute(): void;
  /** Closes the connection cleanly. */
  close(): void;
  /** Resets the connection. */
  reset(cause: Error): void;
  /** Set when the stage is removed or the direction is closed. It must then stop waiting. */
  readonly isStopped: boolean;
  /** Aborts when `isStopped` is set. `onStop` is cheaper, for what idle connections wait on. */
  readonly signal: AbortSignal;
  onStop(action: () => void): void;
  /** Whether it stopped because of a close. Otherwise it must pass on what it holds. */
  readonly isClosed: boolean;
  /** Whether a read or a write of this direction has failed. */
  readonly isBroken: boolean;
}

export function untilStopped(flow: Flow): Promise<void> {
  return new Promise((resolve) => flow.onStop(resolve));
}
