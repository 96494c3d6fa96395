import type { SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, Failure, ignore } from "../../base/errors.ts";
import { after } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import {
  type ChannelFrame,
  DEAD_AFTER_SECONDS,
  type Frame,
  type Notice,
  PING_AFTER_SECONDS,
  ProtocolError,
  type Terms,
  type Visit,
} from "../protocol.ts";
import { type Carrier, Channel } from "./channel.ts";
import { everySecond } from "./clock.ts";
import { DataLinks } from "./data_links.ts";
import { Link, type LinkOwner } from "./link.ts";
import type { Outbox } from "./outbox.ts";

const MAX_CHANNEL = 2 ** 32 - 1;
/** How long a goodbye gets to arrive when no visitor's data can be on its way with it. */
const GOODBYE_MS = 500;
/** Channels that wait for a data link send by the main link's acknowledgements, so it has more. */
const [ACK_BYTES, EAGER_ACK_BYTES] = [1 << 20, 8 << 10];

export interface TunnelOptions {
  /** For each service, whether it carries datagrams. */
  readonly datagrams: readonly boolean[];
  readonly roundTrip: number;
  /** Revision 1 has none: its one link cannot be resumed. */
  readonly terms?: Terms;
  /** Owns each channel that the other end opens. The end that opens them leaves it out. */
  readonly onChannel?: (channel: Channel) => void;
  /** Owns the lost connection of the main link, and gives how many ms to wait for another. */
  readonly onInterrupted: (wire: Wire, cause: unknown) => number;
  /** The client's, which dials the data links. The relay tells it how many it wants. */
  readonly onDemand?: () => void;
  /** The client's too. */
  readonly onNotice?: (notice: Notice) => void;
}

/** Carries a channel for each visitor, on a main link and any data links. It owns their wires. */
export class Tunnel implements Carrier, LinkOwner {
  readonly outbox: Outbox;
  readonly roundTrip: number;
  readonly numbered: boolean;
  readonly dataLinks: DataLinks;
  /** Resolves when no more channels will open: with the failure, or with nothing at a goodbye. */
  readonly retired: Promise<Error | undefined>;
  /** Resolves with the cause. */
  readonly closed: Promise<unknown>;
  readonly #options: TunnelOptions;
  readonly #main: Link;
  readonly #channels = new Map<number, Channel>();
  readonly #retirement = Promise.withResolvers<Error | undefined>();
  readonly #closing = Promise.withResolvers<unknown>();
  readonly #stopClock = everySecond(() => this.#tick());
  #progress?: PromiseWithResolvers<void>;
  #cancelHold?: () => void;
  #remote: SocketAddress;
  #state: "open" | "retired" | "closed" = "open";
  #lastChannel = 0;
  #reads = 0;
  /** What the relay last said. */
  #relayDemand = 0;
  #ticksWithoutChannels = Infinity;

  /** `opening` has the last frames of the handshake, which have yet to be sent. */
  constructor(wire: Wire, options: TunnelOptions, opening: readonly Frame[] = []) {
    const most = options.terms?.dataLinks ?? 0;
    this.#options = options;
    this.#remote = wire.remote;
    this.roundTrip = options.roundTrip;
    this.numbered = options.terms !== undefined;
    this.#main = new Link(this, this.numbered, most > 0 ? EAGER_ACK_BYTES : ACK_BYTES);
    this.outbox = this.#main.outbox;
    this.dataLinks = new DataLinks(this.outbox, most, this.roundTrip, () => this.#noteDemand());
    this.retired = this.#retirement.promise;
    this.closed = this.#closing.promise;
    this.#main.attach(wire, 0, opening);
  }

  get isOpen(): boolean {
    return this.#state === "open";
  }

  /** Where the other end was last heard from. */
  get remote(): SocketAddress {
    return this.#remote;
  }

  /** Whether the main link has no connection. */
  get isAway(): boolean {
    return !this.#main.wire;
  }

  /** What to tell the other end when resuming. */
  get received(): number {
    return this.#main.received;
  }

  /** How many data links either end could use. */
  get demand(): number {
    return Math.min(Math.max(this.dataLinks.demand, this.#relayDemand), this.dataLinks.most);
  }

  /** Resolves to true once the other end is heard, or to false once a heartbeat is overdue. */
  async answers(): Promise<boolean> {
    for (const reads = this.#reads; this.#reads === reads; await this.untilProgress()) {
      if (this.isAway || this.#main.silentTicks > 2 * PING_AFTER_SECONDS) return false;
    }
    return true;
  }

  open(visit: Visit): Channel {
    if (this.#state === "closed") {
      throw new Failure("a visitor was turned away: the tunnel has closed");
    }
    do this.#lastChannel = this.#lastChannel % MAX_CHANNEL + 1; while (
      this.#channels.has(this.#lastChannel)
    );
    const sequence = this.numbered ? 0 : undefined;
    this.outbox.send({ kind: "open", channel: this.#lastChannel, sequence, ...visit });
    return this.#add(visit, visit.remote, this.#remote);
  }

  /** Whether the main link can go on where the other end has `received` that much. */
  canResume(received: number): boolean {
    return this.isOpen && this.outbox.log.holds(received);
  }

  /** The relay `confirms`, by saying how much it has received. */
  resume(wire: Wire, received: number, confirms = false): void {
    this.#cancelHold?.();
    this.#detach()?.close();
    this.#remote = wire.remote;
    const answer = { kind: "ack", received: this.received } as const;
    this.#main.attach(wire, received, confirms ? [answer] : []);
  }

  join(wire: Wire, confirms = false): Link {
    const link = new Link(this, true, ACK_BYTES);
    link.attach(wire, 0, confirms ? [{ kind: "ack", received: 0 }] : []);
    this.dataLinks.add(link);
    return link;
  }

  /** Tells the other end that this one is stopping. Open channels carry on, unless it is away. */
  sayGoodbye(): void {
    this.outbox.send({ kind: "goodbye" });
    this.#retire();
    if (this.isAway) this.#giveUp();
  }

  /** Resolves to true once the other end has read all that was sent, or false if it cannot. */
  async close(): Promise<boolean> {
    const inUse = this.#ticksWithoutChannels < DEAD_AFTER_SECONDS;
    const cancelGivingUp = after(inUse ? Infinity : GOODBYE_MS, () => this.#giveUp());
    while (!this.dataLinks.areSettled) await this.untilProgress();
    this.outbox.close().then(() => this.#main.wire?.closeWrite()).catch(ignore);
    const cause = await this.closed;
    cancelGivingUp();
    return codeOf(cause) !== "ETIMEDOUT";
  }

  /** Closes now. Each channel gives what has arrived for it, and then fails. */
  abort(cause: unknown): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#stopClock();
    this.#cancelHold?.();
    this.outbox.close();
    this.#detach()?.close();
    const error = new Failure(`the tunnel was lost: ${causeOf(cause)}`, "ECONNRESET");
    for (const channel of this.#channels.values()) channel.breakOff(error);
    this.#retirement.resolve(cause instanceof Error ? cause : error);
    this.#closing.resolve(cause);
  }

  allowance(channel: Channel): number {
    return this.dataLinks.allowance(channel);
  }

  forget(channel: Channel): void {
    this.#channels.delete(channel.number);
    this.dataLinks.forget(channel);
  }

  isDataLink(link: Link): boolean {
    return link !== this.#main;
  }

  untilProgress(): Promise<void> {
    return (this.#progress ??= Promise.withResolvers()).promise;
  }

  onRead(link: Link): void {
    if (link === this.#main) this.#reads++;
    this.dataLinks.wake();
    this.#noteProgress();
  }

  onLost(link: Link, cause: unknown): void {
    if (cause instanceof ProtocolError) return this.abort(cause);
    if (link !== this.#main) return this.dataLinks.drop(link);
    if (!this.numbered || !this.isOpen) return this.abort(cause);
    const hold = this.#options.onInterrupted(this.#detach()!, cause);
    this.#cancelHold = after(hold, () => this.abort(cause));
  }

  dispatch(frame: Frame, link: Link): boolean {
    const isMain = link === this.#main;
    if ("channel" in frame && (frame.sequence !== undefined) === this.numbered) {
      if (frame.kind !== "open") return this.#deliver(frame, isMain);
      if (isMain && this.#accept(frame)) return true;
    } else if (frame.kind === "goodbye" && isMain) {
      this.#retire();
      return true;
    } else if (frame.kind === "want" && this.#options.onDemand) {
      this.#relayDemand = frame.dataLinks;
      this.#options.onDemand();
      return true;
    } else if (frame.kind === "notice" && this.#options.onNotice) {
      this.#options.onNotice(frame);
      return true;
    }
    throw new ProtocolError(`it sent an unexpected '${frame.kind}'`);
  }

  #accept(frame: ChannelFrame & Visit): boolean {
    const { onChannel, datagrams } = this.#options;
    const isKnown = (frame.service ?? 0) < datagrams.length;
    if (!onChannel || !isKnown || this.#channels.has(frame.channel)) return false;
    this.#lastChannel = frame.channel;
    onChannel(this.#add(frame, frame.local, frame.remote));
    return true;
  }

  #deliver(frame: ChannelFrame, isMain: boolean): boolean {
    const channel = this.#channels.get(frame.channel);
    if (!channel) {
      // Frames can cross a reset, so that is no error. On a data link they can overtake the `open`.
      return isMain || !this.#options.onChannel || (frame.channel - this.#lastChannel | 0) <= 0;
    }
    const gap = channel.gapBefore(frame);
    if (gap > 0 && isMain) throw new ProtocolError("it left out a frame");
    if (gap === 0) channel.receive(frame);
    return gap <= 0;
  }

  #add(visit: Visit, local: SocketAddress, remote: SocketAddress): Channel {
    const datagrams = this.#options.datagrams[visit.service ?? 0];
    const channel = new Channel(this, this.#lastChannel, visit, datagrams, local, remote);
    this.#channels.set(channel.number, channel);
    this.#ticksWithoutChannels = 0;
    return channel;
  }

  /** The data links most likely share the main one's fate. */
  #detach(): Wire | undefined {
    const wire = this.#main.detach();
    for (const link of this.dataLinks.all) this.dataLinks.drop(link);
    this.#noteProgress();
    return wire;
  }

  #retire(): void {
    if (this.isOpen) this.#state = "retired";
    this.#retirement.resolve(undefined);
  }

  #giveUp(): void {
    this.abort(new Failure("the tunnel was closed", "ETIMEDOUT"));
  }

  #noteProgress(): void {
    this.#progress?.resolve();
    this.#progress = undefined;
  }

  #noteDemand(mayFall = false): void {
    if (this.#options.onDemand) return this.#options.onDemand();
    const { demand } = this.dataLinks;
    if (demand === this.#relayDemand || (demand < this.#relayDemand && !mayFall)) return;
    this.outbox.send({ kind: "want", dataLinks: this.#relayDemand = demand });
  }

  #tick(): void {
    for (const link of [this.#main, ...this.dataLinks.all]) link.tick();
    this.#noteProgress();
    if (this.isAway) return;
    this.#noteDemand(true);
    this.dataLinks.tick();
    this.#ticksWithoutChannels = this.#channels.size > 0 ? 0 : this.#ticksWithoutChannels + 1;
    for (const channel of this.#channels.values()) channel.tick();
  }
}
