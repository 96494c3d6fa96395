export interface WebSocketSettings {
  readonly text?: boolean;
  /** How long it may be idle before it sends a ping. Without it, it sends none. */
  readonly keepalive?: number;
  /** A lower limit than the usual one. */
  readonly maxMessageBytes?: number;
  /** Whether a limit of the user's ends the wait for replies, in place of the usual silence. */
  readonly leavesEnding?: boolean;
  /** The origins whose pages a listener lets in, beside those on loopback. `*` is any. */
  readonly origins?: readonly string[];
}
