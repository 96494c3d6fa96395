import type { Fields } from "../base/reporter.ts";
import type { Channel } from "../tunnel/mux/channel.ts";
import type { Tunnel } from "../tunnel/mux/tunnel.ts";
import type { Grant } from "../tunnel/protocol.ts";
import type { Holding } from "./claims.ts";

/** A request that was granted. */
export interface Hosted {
  /** As status lines name it. */
  readonly label: string;
  readonly fields: Fields;
  readonly grant?: Grant;
  readonly holding: Holding;
  /** For a service whose channels the client opens. */
  readonly onChannel?: (channel: Channel) => void;
  /** Resolves once it is released, with every visitor done. */
  serve(tunnel: Tunnel, service: number): Promise<void>;
}
