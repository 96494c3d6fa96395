import { delivered, type Endpoint, resetAfterDelivery } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";
import { after, defer, GRACE_MS, roughlyAfter, runningTime } from "../base/time.ts";
import { Flows } from "./flow.ts";
import { type Attachment, type Ending, Peer } from "./peer.ts";
import type { Policy } from "./policies/base.ts";
import { Roster } from "./roster.ts";
import { SilenceWatch } from "./silence.ts";
import type { EndingRules, InputState, Timeout } from "./timeouts.ts";

/** Payload to and from the network, in bytes and in chunks. */
export interface Totals {
  bytesIn: number;
  bytesOut: number;
  chunksIn: number;
  chunksOut: number;
}

const LOCAL: Attachment = { kind: "local" };
const isStream = (peer: Peer) => !peer.isLocal && !peer.isDatagram;

/** Carries data between endpoints, and decides every half-close, close and reset. It owns them all. */
export class Router {
  /** The open network peers. */
  readonly peers = new Roster();
  readonly totals: Totals = { bytesIn: 0, bytesOut: 0, chunksIn: 0, chunksOut: 0 };
  /** Called when a network peer will send no more. */
  onPeerEnded?: () => void;
  readonly #policy: Policy;
  readonly #rules: EndingRules;
  readonly #flows: Flows;
  readonly #silence = new SilenceWatch({
    timeoutsFor: (peer) => this.#timeoutsFor(peer),
    holds: (peer) => this.#policy.holds(peer),
    finish: (peer, ending) => this.finish(peer, ending),
    close: (peer, ending) => this.close(peer, ending),
  });
  readonly #outputs: Peer[] = [];
  #input?: Peer;
  #inputState: InputState = "unused";
  #inputOver = false;
  #queueing = 0;
  #cancelStallWatch?: () => void;

  constructor(policy: Policy, rules: EndingRules = {}) {
    this.#policy = policy;
    this.#rules = rules;
    this.#flows = new Flows({
      recipientsOf: (source) => this.#recipientsOf(source),
      bounced: policy.isLostOn && ((source, recipients) => this.#bounced(source, recipients)),
      count: (source, recipients, bytes, chunks) => this.#count(source, recipients, bytes, chunks),
      readAhead: policy.readAhead,
    }, (source, failure) => this.#onExhausted(source, failure));
  }

  /** Adds a network peer. A `localPartner`, such as its own child, talks with this peer alone. */
  add(endpoint: Endpoint, attachment: Attachment, localPartner?: Endpoint): Peer {
    const peer = this.#admit(endpoint, attachment);
    if (localPartner) this.#pair(peer, this.#admit(localPartner, LOCAL));
    else this.#seekPartner(peer);
    if (this.#inputOver) this.#afterInput(peer);
    this.#input?.wake();
    return peer;
  }

  /** Adds two network peers that talk with each other alone. */
  link(client: Endpoint, target: Endpoint): [Peer, Peer] {
    const pair: [Peer, Peer] = [
      this.#admit(client, { kind: "inbound" }),
      this.#admit(target, { kind: "outbound" }),
    ];
    this.#pair(...pair);
    return pair;
  }

  /** An output hears every network peer. `onFailure` is called if it stops taking data. */
  addOutput(endpoint: Endpoint, onFailure: (error: unknown) => void): Peer {
    const output = new Peer(endpoint, LOCAL, (peer, error) => {
      if (peer.failure === undefined) onFailure(peer.failure = error);
    });
    this.#outputs.push(output);
    return output;
  }

  set inputState(state: InputState) {
    this.#inputState = state;
    for (const peer of this.peers.all) this.#silence.review(peer);
  }

  /** Counts a client that starts or stops waiting for its turn. */
  queueing(change: 1 | -1): void {
    this.#queueing += change;
    if (this.#inputState === "open") {
      for (const peer of this.peers.all) {
        this.#silence.review(peer);
      }
    }
  }

  /** Sends an input to every peer, reading none of it before there is one. Rejects if it breaks. */
  async runInput(endpoint: Endpoint): Promise<void> {
    const input = this.#input = new Peer(endpoint, LOCAL, () => {});
    while (this.peers.size === 0) await input.untilWoken();
    await this.#flows.run(input);
    if (input.failure !== undefined) throw input.failure;
    this.#inputOver = true;
    if (this.#inputState !== "terminal") this.#inputState = "ended";
    for (const peer of this.peers.all) this.#afterInput(peer);
  }

  /** Whether a peer has sent nothing and only waits for a partner or a message, perhaps for ever. */
  isSpare(peer: Peer): boolean {
    return this.#policy.isSpare(peer);
  }

  get inputIsOver(): boolean {
    return this.#inputOver;
  }

  /** Closes a peer once all that it was sent has arrived. */
  async finish(peer: Peer, ending: Ending = "done"): Promise<void> {
    if (!peer.advanceWriting("closing")) return;
    peer.lastActive = runningTime();
    this.#policy.withdraw(peer);
    peer.wake();
    await peer.endWrite();
    const confirms = peer.sent > 0 && this.#policy.confirmsDelivery(peer);
    if (confirms && peer.failure === undefined && !await delivered(peer.endpoint)) {
      this.#fail(
        peer,
        new Failure("connection reset before all that was sent arrived", "ECONNRESET"),
      );
    }
    if (peer.failure === undefined) this.close(peer, ending);
  }

  /** Closes a peer now, with a reset if it has failed, and tells its partner. */
  close(peer: Peer, ending: Ending): void {
    if (!peer.markClosed(ending)) return;
    peer.cancelReview?.();
    peer.cancelDeadline?.();
    this.peers.delete(peer);
    this.#policy.withdraw(peer);
    // A clean end would make a transfer that was cut off look complete, to its receiver or its sender.
    const isCutOff = ending === "stopped" &&
      (peer.lacksAnEnd || (peer.undelivered > 0 && !peer.isDatagram));
    const broken = peer.failure !== undefined || isCutOff;
    peer.lastHeard = undefined;
    peer.endpoint[broken ? "reset" : "close"]();
    peer.wake();
    if (this.peers.size === 0) this.#cancelStallWatch = void this.#cancelStallWatch?.();

    const { partner } = peer;
    if (!partner || partner.isClosed) return;
    partner.partner = undefined;
    if (this.#policy.outlivesPartner() && !partner.isLeaving && ending !== "stopped") {
      this.#seekPartner(partner);
    } else if (partner.isLocal || ending === "stopped") this.close(partner, ending);
    else if (peer.failure === undefined) this.finish(partner, ending);
    else this.#passReset(partner, peer);
  }

  /** Closes the longest idle of these peers. It is for datagram peers, which never close themselves. */
  evictIdlest(among: (peer: Peer) => boolean): void {
    for (const peer of this.peers.idlest(among)) this.close(peer, "expired");
  }

  #admit(endpoint: Endpoint, attachment: Attachment): Peer {
    const peer = new Peer(endpoint, attachment, this.#fail);
    this.#flows.run(peer).then(() => {
      // A failed write may be why it ended. That must be known first, or its partner gets a clean end.
      if (peer.writes > 0) defer(() => this.#onEnded(peer));
      else this.#onEnded(peer);
    });
    if (!peer.isLocal) this.peers.add(peer);
    this.#watchForStalls();
    return peer;
  }

  #pair(first: Peer, second: Peer): void {
    [first.partner, second.partner] = [second, first];
    for (const peer of [first, second]) {
      peer.wake();
      this.#silence.review(peer);
    }
  }

  #seekPartner(peer: Peer): void {
    const partner = peer.ended ? undefined : this.#policy.match(peer);
    if (partner) this.#pair(partner, peer);
    else this.#silence.review(peer);
  }

  #recipientsOf(source: Peer): Peer[] | undefined {
    if (source === this.#input) {
      const takers = this.peers.where((peer) => peer.takesData);
      return takers.length > 0 ? takers : undefined;
    }
    const { partner } = source;
    if (source.isLocal) return partner ? [partner] : [];
    if (this.#policy.holds(source)) return undefined;
    const recipients = this.#policy.audienceOf(source, this.peers);
    if (partner) recipients.unshift(partner);
    for (const output of this.#outputs) recipients.push(output);
    return recipients;
  }

  async #bounced(source: Peer, [partner]: Peer[]): Promise<boolean> {
    if (source.isLocal || !partner || partner.isLocal) return false;
    if (!await this.#policy.isLostOn!(partner) || source.isLeaving) return false;
    this.close(partner, "done");
    return true;
  }

  #count(source: Peer, recipients: Peer[], bytes: number, chunks: number): void {
    const { totals } = this;
    if (!source.isLocal) {
      source.chunksInARow = 0;
      totals.bytesIn += bytes;
      totals.chunksIn += chunks;
    }
    for (const recipient of recipients) {
      if (recipient.isLocal || !recipient.takesData) continue;
      recipient.lastHeard = source;
      recipient.chunksInARow += chunks;
      totals.bytesOut += bytes;
      totals.chunksOut += chunks;
    }
  }

  #onExhausted(source: Peer, failure: unknown): void {
    source.advanceReading("draining");
    if (!source.isClosed) source.failure ??= failure;
    if (!source.partner) this.#silence.review(source);
  }

  #onEnded(peer: Peer): void {
    peer.advanceReading("ended");
    peer.lastActive = runningTime();
    if (peer.failure !== undefined) return this.close(peer, "done");
    if (peer.isClosed) return;
    if (!peer.isLocal) {
      this.onPeerEnded?.();
      peer.endpoint.gone?.then(() => this.finish(peer));
      peer.endpoint.hungUp?.then(() => {
        peer.hasHungUp = true;
        this.#silence.review(peer.partner ?? peer);
      });
    }
    const { partner } = peer;
    if (partner && peer.isLocal) this.#afterLocalPartner(peer, partner);
    else if (partner && !this.#policy.outlivesPartner()) partner.endWrite();
    if (partner?.ended) {
      // Both half-closes must finish first: closing either peer would end a child that is still writing.
      Promise.all([peer.endWrite(), partner.endWrite()])
        .then(() => this.finish(peer.isLocal ? partner : peer));
      // The limits that were set when the first of them ended are still the ones that apply.
      if (isStream(peer) && isStream(partner) && !this.#policy.outlivesPartner()) return;
    }
    this.#silence.review(peer);
    if (partner) this.#silence.review(partner);
  }

  /** What the peer sent before it broke is still read and delivered, and only then is it closed. */
  readonly #fail = (peer: Peer, error: unknown): void => {
    if (peer.isClosed) return;
    peer.failure ??= error;
    if (peer.ended) this.close(peer, "done");
  };

  async #passReset(peer: Peer, cause: Peer): Promise<void> {
    peer.advanceWriting("resetting");
    peer.wake();
    if (cause.isLocal) peer.failure ??= cause.failure;
    await resetAfterDelivery(peer.endpoint);
    this.close(peer, "done");
  }

  async #afterInput(peer: Peer): Promise<void> {
    if (!this.#policy.endsWithInput) return;
    const { noShutdown, quit = Infinity } = this.#rules;
    peer.lastActive = runningTime();
    this.#silence.review(peer);
    if (!noShutdown) await peer.endWrite();
    if (quit === Infinity) return;
    await delivered(peer.endpoint);
    this.#finishAfter(peer, quit, "limit");
  }

  #afterLocalPartner(local: Peer, peer: Peer): void {
    const { noShutdown, quit = Infinity } = this.#rules;
    if (!noShutdown) peer.endWrite();
    const wait = quit === Infinity ? GRACE_MS : quit;
    local.endpoint.gone?.then(() => this.#finishAfter(peer, wait, "done"));
  }

  #finishAfter(peer: Peer, delay: number, ending: Ending): void {
    if (!peer.isClosed) peer.cancelDeadline = after(delay, () => this.finish(peer, ending));
  }

  #timeoutsFor(peer: Peer): Timeout[] {
    const input = this.#inputState === "open" && this.#queueing > 0 ? "awaited" : this.#inputState;
    return this.#policy.timeoutsFor(peer, input, this.#rules);
  }

  #watchForStalls(): void {
    if (this.#cancelStallWatch) return;
    const watch = this.#policy.stallWatch(this.#rules);
    if (!watch) return;
    const look = () => {
      this.#cancelStallWatch = roughlyAfter(watch.period, look);
      for (const peer of watch.stalled(this.peers.all, this.#input)) this.close(peer, "stalled");
    };
    this.#cancelStallWatch = roughlyAfter(watch.period, look);
  }
}
