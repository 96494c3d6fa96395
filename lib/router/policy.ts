// The ways to route. Each has its file in `policies`.
import type { Peer } from "./peer.ts";
import type { Policy } from "./policies/base.ts";
import { Channels, LingeringChannels } from "./policies/channels.ts";
import { Direct } from "./policies/direct.ts";
import { Hub } from "./policies/hub.ts";
import { Pairs } from "./policies/pairs.ts";

export const NONE: Policy = new Direct();
export const HUB: Policy = new Hub();
export const FORWARD: Policy = new Pairs();

/** `listeners` and `targets` count the arguments of each kind. */
export function channels(listeners: number, targets: number, lingers: boolean): Policy {
  const groupOf = listeners > 0 && targets > 0
    ? (peer: Peer) => peer.attachment.kind
    : listeners + targets > 1
    ? (peer: Peer) => peer.attachment.side
    : (peer: Peer) => peer.endpoint.remote.host;
  return lingers ? new LingeringChannels(groupOf) : new Channels(groupOf);
}
