import type { IpSettings } from "../address/ip_settings.ts";

export const DEFAULT_KEEPALIVE_MS = 30_000;

/**
 * Connections that are over by then never pay for the default keepalive, or for finding their
 * descriptor. That cannot wait long: a broken connection's addresses go to a new one in time.
 */
export const SETTLED_AFTER_MS = 100;

export interface TcpSettings extends IpSettings {
  /** Idle time before the first probe; `Infinity` for none. */
  readonly keepalive: number;
  readonly nagle: boolean;
}
