// `netrex replay` with a listener or a target: a player for each connection.
import type { Endpoint } from "../../base/endpoint.ts";
import { codeOf, Failure, ignore } from "../../base/errors.ts";
import { formatDuration } from "../../base/text.ts";
import { GRACE_MS, sleep } from "../../base/time.ts";
import { type Conversation, otherSide } from "../../capture/conversation.ts";
import type { Address, Target } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import type { Peer } from "../../router/peer.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import { clientLimitFor } from "../client_limit.ts";
import { reportClosed, reportConnected } from "../events.ts";
import { Service, type ServiceOptions } from "../../session/service.ts";
import { Player, type Playing, RECORDED_RESET } from "./player.ts";

/** A listener that does not `keep` on closes once it has handed out every conversation. */
export type Venue =
  | { readonly listen: Address; readonly keep: boolean }
  | { readonly target: Target };

export interface ReplayPlan extends Omit<Playing, "side"> {
  readonly venue: Venue;
  /** At least one. */
  readonly conversations: readonly Conversation[];
  /** How long a peer may keep the player waiting. */
  readonly timeout: number;
  readonly net: NetSettings;
  readonly service: ServiceOptions;
}

/** How long a silent client keeps the next one waiting to learn which conversation is its own. */
const PORT_CHECK_MS = 500;

export async function runReplay(plan: ReplayPlan): Promise<number> {
  // The router cannot tell a recorded pause from a silent peer, so its limits are off.
  const router = new Router(FORWARD, { silence: Infinity });
  const service = await Service.start(router, plan.net.reporter, plan.service);
  const [replay, { venue }] = [new Replay(plan, service), plan];
  return await service.run(() =>
    "listen" in venue ? replay.serve(venue.listen, venue.keep) : replay.call(venue.target)
  );
}

class Replay {
  readonly #playing: Playing;
  readonly #network: Network;

  constructor(readonly plan: ReplayPlan, readonly service: Service) {
    this.#network = new Network(plan.net);
    this.#playing = { ...plan, side: "listen" in plan.venue ? "server" : "client" };
  }

  async serve(address: Address, keep: boolean): Promise<void> {
    const { service, plan: { conversations, verify } } = this;
    const [listener] = await service.listen([address], this.#network);
    const datagrams = TRANSPORTS[address.transport].framing === "datagram";
    const untouched: number[] = [];
    /** The places in `conversations` that no client has had yet. */
    const unplayed = new Set(conversations.keys());
    let turn = 0;
    // A health check that only connects must not use up the next client's conversation.
    const allowsPortChecks = keep && !datagrams;
    let lastDecided = Promise.resolve();
    await service.serve(listener, clientLimitFor(undefined, datagrams, 1), async (client) => {
      const decided = new AbortController();
      if (allowsPortChecks) {
        const earlier = lastDecided;
        lastDecided = sleep(PORT_CHECK_MS, decided.signal);
        await earlier;
      }
      const place = untouched.shift() ?? turn++ % conversations.length;
      if (!keep && turn === conversations.length) listener.close();
      const peer = await this.#play(conversations[place], client, () => decided.abort());
      const onlyConnected = peer.received + peer.sent === 0 && peer.ending === "done";
      if (allowsPortChecks && onlyConnected && peer.failure !== undefined) {
        untouched.push(place);
        peer.failure = undefined;
      } else unplayed.delete(place);
      decided.abort();
      this.#conclude(peer, verify || !keep);
    });
    if (verify && unplayed.size > 0 && service.status === 0) {
      const count = `${unplayed.size} of the ${conversations.length} conversations`;
      service.fail(new Failure(`stopped before a client came for ${count}`));
    }
  }

  async call({ address, source }: Target): Promise<void> {
    const { service, plan: { conversations } } = this;
    const network = this.#network.from(source);
    for (const conversation of conversations) {
      if (service.stopping.aborted) return service.noteCutShort();
      const connection = await network.dial(address, service.stopping).catch((error) => {
        if (!service.stopping.aborted) throw error;
      });
      if (!connection) return service.noteCutShort();
      reportConnected(service.reporter, connection);
      const peer = await this.#play(conversation, connection);
      if (peer.ending === "stopped") service.noteCutShort();
      this.#conclude(peer, true);
    }
  }

  /** Resolves once the peer is closed, with a failure unless it went as recorded. */
  async #play(conversation: Conversation, network: Endpoint, onTraffic = ignore): Promise<Peer> {
    const { service } = this;
    const { number, resetBy } = conversation;
    const { side } = this.#playing;
    const kind = side === "server" ? "inbound" : "outbound";
    const fields = { id: network.id, stream: number, side };
    service.reporter.event("playing", `Playing the ${side} of conversation ${number}`, fields);
    const lacks = [
      conversation.startsMidway && "start",
      conversation.protocol === "TCP" && !conversation.hasEnd && "end",
    ].filter(Boolean).join(" and the ");
    if (lacks) service.reporter.warn(`the capture lacks the ${lacks} of conversation ${number}`);
    const fail = (reason: string, ending: "done" | "limit" = "done") => {
      if (peer.isClosed) return;
      peer.failure ??= new Failure(`conversation ${number}: ${reason}`);
      service.router.close(peer, ending);
    };
    const player = new Player(conversation, this.#playing, network.framing, fail);
    player.onTraffic = onTraffic;
    const prepared = service.prepare(network, kind, "peer");
    const peer = service.router.add(prepared, { kind }, player.endpoint);
    const over = new AbortController();
    this.#untilStuck(peer, player, over.signal).then((why) => why && fail(why, "limit"));
    await peer.done;
    over.abort();
    if (this.plan.verify && side === "server" && peer.ending === "stopped" && !player.hasHeardAll) {
      peer.failure ??= new Failure(`conversation ${number}: stopped ${player.progress}`);
    }
    const resetAsRecorded = resetBy === otherSide(side) && player.hasHeardAll &&
      /^(ECONNRESET|EPIPE)$/.test(codeOf(peer.failure) ?? "");
    if (resetAsRecorded || peer.failure === RECORDED_RESET) peer.failure = undefined;
    return peer;
  }

  /** Says how the peer has kept the player waiting for too long, or nothing once it is over. */
  async #untilStuck(peer: Peer, player: Player, over: AbortSignal): Promise<string | undefined> {
    const { timeout } = this.plan;
    const waited = () => Math.min(peer.silence(), performance.now() - player.pausedUntil);
    // With nothing left to do, the router closes after its grace, unless closing itself is stuck.
    const isClosing = () => player.hasHeardAll && !peer.isBehind;
    while (waited() < timeout + (isClosing() ? 2 * GRACE_MS : 0)) {
      await sleep(Math.max(timeout / 8, 10), over);
      if (over.aborted) return undefined;
    }
    const [who, span] = [otherSide(this.#playing.side), `${formatDuration(timeout)} (see -w)`];
    if (isClosing()) return `the connection did not close within ${span}`;
    return peer.isBehind
      ? `the ${who} took none of what is left to send for ${span}`
      : `${player.progress}, the ${who} was silent for ${span}`;
  }

  #conclude(peer: Peer, failureCounts: boolean): void {
    const { service } = this;
    reportClosed(service.reporter, peer);
    if (peer.failure === undefined || !failureCounts) return;
    service.status = 1;
    if (this.plan.verify) service.abandon();
  }
}
