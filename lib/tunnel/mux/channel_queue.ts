import type { Listener } from "../../base/endpoint.ts";
import { Inbox } from "../../base/inbox.ts";
import { MAX_VISITORS } from "../protocol.ts";
import type { Channel } from "./channel.ts";

/** The channels that the other end has opened for one service, as a listener. */
export class ChannelQueue implements Listener {
  readonly protocol = "tunnel";
  readonly addresses = [];
  // The other end keeps to the limit, but counts a visitor out before this end is through with it.
  readonly #inbox = new Inbox<Channel>(MAX_VISITORS, (channel) => channel.reset());

  readonly offer = (channel: Channel): void => void this.#inbox.offer(channel);

  accept(): Promise<Channel | undefined> {
    return this.#inbox.take();
  }

  close(): void {
    this.#inbox.close();
  }
}
