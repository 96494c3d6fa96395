import type { Location } from "../driver.ts";

export interface Proxy {
  readonly kind: "socks5" | "socks4" | "http";
  readonly host: string;
  readonly port: number;
  readonly login?: { readonly user: Uint8Array; readonly password: Uint8Array };
  /** Whether a target is reached directly all the same. */
  readonly bypasses?: (target: Location) => boolean;
  /** Whether a half-close of plain TCP waits until the reply has fallen silent. */
  readonly lateFin?: boolean;
}
