import type { NetworkInterface } from "../../os/interfaces.ts";
import type { IpSettings } from "../address/ip_settings.ts";

export interface UdpSettings extends IpSettings {
  readonly broadcast: boolean;
  /** Whether other programs may bind the same port, as those that hear broadcasts do. */
  readonly reusesAddress?: boolean;
  /** Whom a client hears if its socket is not connected, and so is told of no closed port. */
  readonly unconnected?: "target" | "anyone";
  readonly multicast: {
    /** What a listener joins. */
    readonly groups?: readonly { readonly group: string; readonly device?: NetworkInterface }[];
    readonly join: boolean;
    readonly sources: string[];
    readonly loop: boolean;
  };
}
