import type { SocketAddress } from "../../base/endpoint.ts";
import type { Family } from "../../base/ip.ts";
import type { SocketTuning } from "../../os/socket_options.ts";

/** What TCP and UDP sockets share. */
export interface IpSettings {
  readonly family?: Family;
  /** `ANY_HOST` or port 0 leaves that part to the system. */
  readonly source?: Required<SocketAddress>;
  readonly tuning: SocketTuning;
  /** Whether a listener shares its port with other processes, each getting some of the clients. */
  readonly sharesPort?: boolean;
}
