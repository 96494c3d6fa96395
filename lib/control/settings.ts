import { isLoopback } from "../base/ip.ts";
import type { Address } from "../net/address/address.ts";
import { LOOPBACK_HOST } from "../net/address/resolve.ts";

/** Any other name counts as beyond loopback, since what it stands for can change. */
export const isLoopbackHost = (host: string) => host === LOOPBACK_HOST || isLoopback(host);

export interface ControlSettings {
  /** TCP or a Unix socket. */
  readonly address: Address;
  /** If there is one, every request but those for the page must bear it. */
  readonly token?: string;
  /** Whether other hosts can reach it with no token, which earns a warning. */
  readonly isUnguarded: boolean;
  /** How many clients it serves at once. Their descriptors have been set aside. */
  readonly maxConnections: number;
  /** Whether inspected traffic is shown unmasked. */
  readonly showsSecrets: boolean;
}
