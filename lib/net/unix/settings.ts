import type { Permissions } from "../../os/accounts.ts";

/** For the file of a socket that listens. */
export interface UnixSettings extends Permissions {
  /** Whether to remove whatever is at the path, and not only a dead socket. */
  readonly replaces?: boolean;
}
