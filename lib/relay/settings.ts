// All that describes a relay.
import type { FaultSpec } from "../engine/route_faults.ts";
import type { Cidr } from "../net/address/access.ts";
import type { Address } from "../net/address/address.ts";
import type { NetSettings } from "../net/settings.ts";
import type { Identity } from "../net/tls/settings.ts";
import type { Saved } from "../os/watch.ts";
import type { User } from "./users/account.ts";

export interface AcmeSettings {
  readonly email: string;
  /** The URL of the CA's directory. */
  readonly directory: string;
  /** PEM certificates that vouch for that URL, in place of the usual roots. */
  readonly ca?: readonly string[];
  readonly domain: string;
}

export interface WebSettings {
  /** `tls` for HTTPS, which comes first. */
  readonly listens: readonly Address[];
  readonly domain: string;
  readonly acme?: AcmeSettings;
  readonly redirectsHttp: boolean;
  /** Whose word is taken for who a visitor is. */
  readonly trustedProxies: readonly Cidr[];
}

export interface RelaySettings {
  /** Where clients connect. One at least. */
  readonly listens: readonly Address[];
  /** The host of the public ports. */
  readonly bind: string;
  /** The public ports that anyone may have, unless a user lists them. Sorted. */
  readonly ports: readonly number[];
  /** What any user may have the relay dial. */
  readonly reach: readonly Address[];
  readonly web?: WebSettings;
  readonly users: Saved<readonly User[]>;
  /** For HTTPS and `wss://`. */
  readonly identity?: Saved<Identity>;
  /** How many ms visitors wait for a client that was lost in each way. */
  readonly holdAfterSilence: number;
  readonly holdAfterReset: number;
  readonly holdAfterClose: number;
  /** For each service. */
  readonly maxVisitors?: number;
  readonly faults: readonly FaultSpec[];
  /** Its access rules are for visitors. */
  readonly net: NetSettings;
}
