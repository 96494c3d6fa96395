import type { SocketAddress } from "../base/endpoint.ts";
import type { Family } from "../base/ip.ts";
import type { Reporter } from "../base/reporter.ts";
import type { SocketTuning } from "../os/socket_options.ts";
import type { AccessRules } from "./address/access.ts";
import type { LayerOptions } from "./layer_options.ts";

export const DEFAULT_CONNECT_TIMEOUT_MS = 15_000;
export const DEFAULT_KEEPALIVE_MS = 30_000;

/** How to dial and listen. Each transport takes what applies to it. */
export interface NetOptions {
  readonly reporter: Reporter;
  readonly family?: Family;
  /** `ANY_HOST` or port 0 leaves that part to the system. */
  readonly source?: Required<SocketAddress>;
  /** Bounds a whole dial: the lookup, the connection and any handshake. */
  readonly connectTimeout: number;
  readonly tuning: SocketTuning;
  /** Idle time before the first probe; `Infinity` for none. */
  readonly keepalive: number;
  readonly nagle: boolean;
  readonly access: AccessRules;
  readonly broadcast: boolean;
  readonly multicast: {
    readonly join: boolean;
    readonly sources: string[];
    readonly loop: boolean;
  };
  readonly layers: LayerOptions;
}
