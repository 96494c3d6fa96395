import type { IpSettings } from "../address/ip_settings.ts";

export const DEFAULT_KEEPALIVE_MS = 30_000;

/**
 * Connections that are over by then never pay for the default keepalive. An unarmed one finds its
 * descriptor then, and no later, since a broken connection's addresses go to a new one in time.
 */
export const SETTLED_AFTER_MS = 100;

export interface TcpSettings extends IpSettings {
  /** Idle time before the first probe; `Infinity` for none. */
  readonly keepalive: number;
  readonly nagle: boolean;
  /**
   * A connection is normally armed to reset until it is closed in order, so that the death of this
   * process cannot pass for the end of a stream. This leaves that out for those that it dials.
   */
  readonly unarmed?: boolean;
}
