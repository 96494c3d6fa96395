import type { IpSettings } from "../address/ip_settings.ts";

export interface UdpSettings extends IpSettings {
  readonly broadcast: boolean;
  readonly multicast: {
    readonly join: boolean;
    readonly sources: string[];
    readonly loop: boolean;
  };
}
