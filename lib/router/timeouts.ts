// How long a peer may be silent before the router closes it.
import { FIRST_REPLY_MS, GRACE_MS } from "../base/time.ts";
import type { Ending, Peer } from "./peer.ts";

/** What the local input can still do. */
export type InputState =
  /** There is none. */
  | "unused"
  /** A terminal. A peer that has ended is not kept open for it. */
  | "terminal"
  /** A pipe, file or generator that may have more. */
  | "open"
  /** The same, while another client is waiting for its turn at it. */
  | "awaited"
  /** A child that answers what it hears. */
  | "answering"
  /** That child has been told that nothing more will come. */
  | "concluding"
  /** It was a pipe, file, generator or child, and has ended. */
  | "ended";

/** What the user asked of endings. Times are in ms. */
export interface EndingRules {
  /** `-w` */
  readonly silence?: number;
  /** `-q`; `Infinity` always waits for the input. */
  readonly quit?: number;
  /** Whether the end of input leaves the write side open. */
  readonly noShutdown?: boolean;
  /** Whether a datagram client stays on after its input, as a multicast member does. */
  readonly keepsListening?: boolean;
  /** Whether the rest of the input goes to the next connection, as under `-r` and `-L`. */
  readonly inputCarriesOver?: boolean;
  /** `--stall` */
  readonly stall?: number;
}

export interface Timeout {
  readonly limit: number;
  readonly ending: Ending;
  /** Whether the limit also runs while the peer is failing to read. */
  readonly strict?: boolean;
  /** Why reaching it is a failure. */
  readonly complaint?: string;
}

const DATAGRAM_IDLE_MS = 60_000;

export const doneAfter = (limit: number): Timeout => ({ limit, ending: "done" });

/** For a peer that has ended and waits for an answer that has no end marker. */
export const replyWait = (peer: Peer): Timeout =>
  doneAfter(peer.sent > 0 ? GRACE_MS : FIRST_REPLY_MS);

/** For input that has paused, and whose peer took some of it and hung up with no answer. */
export const INPUT_CUT_OFF: Timeout = {
  ...doneAfter(GRACE_MS),
  complaint: "the peer closed the connection before the input had ended",
};

/** The limits on any network peer. Without `-w`, it may be idle for `idleLimit` ms. */
export function idleTimeouts(peer: Peer, { silence }: EndingRules, idleLimit?: number): Timeout[] {
  if (silence !== undefined) return [{ limit: silence, ending: "limit", strict: true }];
  const limits: Timeout[] = [];
  if (peer.isDatagram && peer.attachment.kind === "inbound") {
    limits.push({ limit: DATAGRAM_IDLE_MS, ending: "expired", strict: true });
  }
  if (idleLimit !== undefined) limits.push({ limit: idleLimit, ending: "expired", strict: true });
  return limits;
}
