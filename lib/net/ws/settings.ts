export interface WebSocketSettings {
  readonly text?: boolean;
  /** A lower limit than the usual one. */
  readonly maxMessageBytes?: number;
  /** Whether a limit of the user's ends the wait for replies, in place of the usual silence. */
  readonly leavesEnding?: boolean;
  /** The origins whose pages a listener lets in, beside those on loopback. `*` is any. */
  readonly origins?: readonly string[];
}
