import type { Permissions } from "../../os/accounts.ts";

/** For the file of a socket that listens, or that a client binds. */
export interface UnixSettings extends Permissions {
  /** Whether to remove whatever is at the path, and not only a dead socket. */
  readonly replaces?: boolean;
  /** Whether it is left at the end. */
  readonly stays?: boolean;
  /** The path or `@name` that a client binds. */
  readonly source?: string;
}
