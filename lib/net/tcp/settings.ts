import type { IpSettings } from "../address/ip_settings.ts";

export const DEFAULT_KEEPALIVE_MS = 30_000;

export interface TcpSettings extends IpSettings {
  /** Idle time before the first probe; `Infinity` for none. */
  readonly keepalive: number;
  readonly nagle: boolean;
}
