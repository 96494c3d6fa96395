import { formatSocketAddress } from "../../base/endpoint.ts";
import type { Location } from "../driver.ts";

export interface Proxy {
  readonly kind: "socks5" | "socks4" | "http";
  readonly host: string;
  readonly port: number;
  readonly login?: { readonly user: Uint8Array; readonly password: Uint8Array };
  /** Whether an HTTP proxy must ask before it is sent the login. */
  readonly awaitsChallenge?: boolean;
  /** Whether a target is reached directly all the same. */
  readonly bypasses?: (target: Location) => boolean;
  /** Whether a half-close of plain TCP waits until the reply has fallen silent. */
  readonly lateFin?: boolean;
  /** The one that plain HTTP takes in place of this one. */
  readonly forHttp?: Proxy;
}

/** The proxy that a dial to `target` goes through, if any does. */
export function proxyFor(given: Proxy | undefined, target: Location): Proxy | undefined {
  const proxy = target.http && given?.forHttp || given;
  return proxy?.bypasses?.(target) ? undefined : proxy;
}

/** It holds no login. */
export const proxyName = (proxy: Proxy): string => `${proxy.kind}://${formatSocketAddress(proxy)}`;
