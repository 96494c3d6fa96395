// `netrex replay` with a listener or a target: a player for each connection.
import type { Endpoint, Listener } from "../../base/endpoint.ts";
import { codeOf, Failure, ignore } from "../../base/errors.ts";
import { formatDuration } from "../../base/text.ts";
import { GRACE_MS, sleep } from "../../base/time.ts";
import { type Conversation, otherSide } from "../../capture/conversation.ts";
import { type Address, formatAddress, type Target } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import type { Peer } from "../../router/peer.ts";
import { clientLimitFor } from "../client_limit.ts";
import { reportClosed, reportConnected } from "../events.ts";
import { Player, type Playing, RECORDED_RESET } from "./player.ts";
import type { Ends, Route } from "../route.ts";
import { SocketSource } from "../sources/socket.ts";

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
}

/** How long a silent client keeps the next one waiting to learn which conversation is its own. */
const PORT_CHECK_MS = 500;

/** The ends of a route on which one side of each conversation is played. */
export function replayEnds(plan: ReplayPlan): Ends {
  const [{ venue }, replay] = [plan, new Replay(plan)];
  const target = {
    addresses: ["(the recording)"],
    open: (route: Route) => replay.open(route),
    serve: (client: Endpoint, _: Route, from: Listener) => replay.serve(client, from),
  };
  if ("target" in venue) {
    const open = ({ runtime }: Route) =>
      runtime.own(runtime.started.then(() => replay.call(venue.target)));
    const address = formatAddress(venue.target.address);
    return { source: { address, bound: [], staysOpen: true, open }, target };
  }
  const datagrams = TRANSPORTS[venue.listen.transport].framing === "datagram";
  const limit = clientLimitFor(undefined, datagrams, 1);
  return {
    source: new SocketSource([venue.listen], (address) => replay.network.listen(address), limit),
    target,
  };
}

class Replay {
  readonly network: Network;
  readonly #playing: Playing;
  readonly #keeps: boolean;
  /** Conversations that were handed to a client that only connected. */
  readonly #untouched: number[] = [];
  /** The conversations that no client has had yet. Like those above, by their place in the plan. */
  readonly #unplayed: Set<number>;
  #route!: Route;
  #turn = 0;
  #lastDecided = Promise.resolve();

  constructor(readonly plan: ReplayPlan) {
    const { venue } = plan;
    this.network = new Network(plan.net);
    this.#playing = { ...plan, side: "listen" in venue ? "server" : "client" };
    this.#unplayed = new Set(plan.conversations.keys());
    this.#keeps = "keep" in venue && venue.keep;
  }

  open(route: Route): void {
    if (!this.#route && "listen" in this.plan.venue) {
      route.runtime.atEnd(() => this.#verifyAllPlayed());
    }
    this.#route = route;
  }

  async serve(client: Endpoint, listener: Listener): Promise<void> {
    const { conversations, verify } = this.plan;
    // A health check that only connects must not use up the next client's conversation.
    const allowsPortChecks = this.#keeps && client.framing !== "datagram";
    const decided = new AbortController();
    if (allowsPortChecks) {
      const earlier = this.#lastDecided;
      this.#lastDecided = sleep(PORT_CHECK_MS, decided.signal);
      await earlier;
    }
    const at = this.#untouched.shift() ?? this.#turn++ % conversations.length;
    if (!this.#keeps && this.#turn === conversations.length) listener.close();
    const peer = await this.#play(conversations[at], client, () => decided.abort());
    const onlyConnected = peer.received + peer.sent === 0 && peer.ending === "done";
    if (allowsPortChecks && onlyConnected && peer.failure !== undefined) {
      this.#untouched.push(at);
      peer.failure = undefined;
    } else this.#unplayed.delete(at);
    decided.abort();
    this.#conclude(peer, verify || !this.#keeps);
  }

  /** A run in which no request was made has verified nothing. */
  #verifyAllPlayed(): void {
    const [{ conversations: { length }, verify }, { runtime }] = [this.plan, this.#route];
    const missing = this.#unplayed.size;
    if (!verify || missing === 0 || runtime.failed) return;
    runtime.fail(
      new Failure(`stopped before a client came for ${missing} of the ${length} conversations`),
    );
  }

  async call({ address, source }: Target): Promise<void> {
    const [{ runtime }, { conversations }] = [this.#route, this.plan];
    const network = this.network.from(source);
    for (const conversation of conversations) {
      if (runtime.stopping.aborted) return runtime.noteCutShort();
      const connection = await network.dial(address, runtime.stopping).catch((error) => {
        if (!runtime.stopping.aborted) throw error;
      });
      if (!connection) return runtime.noteCutShort();
      reportConnected(runtime.reporter, connection);
      const peer = await this.#play(conversation, connection);
      if (peer.ending === "stopped") runtime.noteCutShort();
      this.#conclude(peer, true);
    }
  }

  /** Resolves once the peer is closed, with a failure unless it went as recorded. */
  async #play(conversation: Conversation, network: Endpoint, onTraffic = ignore): Promise<Peer> {
    const { runtime } = this.#route;
    const { number, resetBy } = conversation;
    const { side } = this.#playing;
    const kind = side === "server" ? "inbound" : "outbound";
    const fields = { id: network.id, stream: number, side };
    runtime.reporter.event("playing", `Playing the ${side} of conversation ${number}`, fields);
    const lacks = [
      conversation.startsMidway && "start",
      conversation.protocol === "TCP" && !conversation.hasEnd && "end",
    ].filter(Boolean).join(" and the ");
    if (lacks) runtime.reporter.warn(`the capture lacks the ${lacks} of conversation ${number}`);
    const fail = (reason: string, ending: "done" | "limit" = "done") => {
      if (peer.isClosed) return;
      peer.failure ??= new Failure(`conversation ${number}: ${reason}`);
      runtime.router.close(peer, ending);
    };
    const player = new Player(conversation, this.#playing, network.framing, fail);
    player.onTraffic = onTraffic;
    const peer = this.#route.add(network, {
      attachment: { kind },
      role: "peer",
      localPartner: player.endpoint,
    });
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
    const { runtime } = this.#route;
    reportClosed(runtime.reporter, peer);
    if (peer.failure === undefined || !failureCounts) return;
    runtime.failed = true;
    if (this.plan.verify) runtime.abandon();
  }
}
