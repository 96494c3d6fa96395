// How far each direction of a peer has got. docs/architecture.md has the same two tables.

/** What comes from the peer. */
export type ReadState =
  | "open"
  /** It will send no more, and some of what it sent has yet to be passed on. */
  | "draining"
  /** All that it sent has been passed on. */
  | "ended";

/** What goes to the peer, and with its last state the connection itself. */
export type WriteState =
  | "open"
  /** It has been told that nothing more will come. */
  | "half-closed"
  /** It closes once all that it was sent has arrived. */
  | "closing"
  /** Its partner broke, so it is reset once all that it was sent has arrived. */
  | "resetting"
  | "closed";

/** The states that each one can lead to. Asking for any other changes nothing. */
export const NEXT_READ: Record<ReadState, readonly ReadState[]> = {
  open: ["draining"],
  draining: ["ended"],
  ended: [],
};

export const NEXT_WRITE: Record<WriteState, readonly WriteState[]> = {
  "open": ["half-closed", "closing", "resetting", "closed"],
  "half-closed": ["closing", "resetting", "closed"],
  "closing": ["resetting", "closed"],
  "resetting": ["closed"],
  "closed": [],
};
