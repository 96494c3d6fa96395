import type { SocketAddress } from "../../../base/endpoint.ts";
import { causeOf, Failure, ignore } from "../../../base/errors.ts";
import { shareTurn } from "../../../base/time.ts";
import type { Wire } from "../../../base/wire.ts";
import { type Carrier, Channel } from "./channel.ts";
import { Outbox } from "./outbox.ts";
import {
  DEAD_AFTER_SECONDS,
  type Frame,
  FrameParser,
  PING_AFTER_SECONDS,
  ProtocolError,
} from "../protocol.ts";

/** Visitors at once in one tunnel. */
export const MAX_VISITORS = 10_000;
const MAX_CHANNEL = 2 ** 32 - 1;
/** How long a goodbye gets to arrive when no visitor's data can be on its way with it. */
const GOODBYE_MS = 500;

export interface TunnelOptions {
  readonly datagrams: boolean;
  readonly roundTrip: number;
  /** Owns each channel that the other end opens. The relay, which takes none, leaves it out. */
  readonly onChannel?: (channel: Channel) => void;
}

/** An authenticated connection that carries a channel for each visitor. It owns the wire. */
export class Tunnel implements Carrier {
  readonly outbox: Outbox;
  readonly datagrams: boolean;
  readonly roundTrip: number;
  /** Resolves when no more channels will open: with the failure, or with nothing at a goodbye. */
  readonly retired: Promise<Error | undefined>;
  readonly closed: Promise<void>;
  readonly #wire: Wire;
  readonly #onChannel: TunnelOptions["onChannel"];
  readonly #channels = new Map<number, Channel>();
  readonly #retirement = Promise.withResolvers<Error | undefined>();
  readonly #closing = Promise.withResolvers<void>();
  readonly #clock = setInterval(() => this.#tick(), 1000);
  #lastChannel = 0;
  #isClosed = false;
  // Ticks are counted rather than time, so that a pause of this process is not blamed on the path.
  #silentTicks = 0;
  #idleTicks = 0;
  #ticksWithoutChannels = Infinity;
  #batchesAtTick = 0;

  constructor(wire: Wire, { datagrams, roundTrip, onChannel }: TunnelOptions) {
    this.#wire = wire;
    this.#onChannel = onChannel;
    this.datagrams = datagrams;
    this.roundTrip = roundTrip;
    this.outbox = new Outbox(wire, (error) => this.#onWriteFailure(error));
    this.retired = this.#retirement.promise;
    this.closed = this.#closing.promise;
    this.#read().catch((error) => this.abort(error));
  }

  /** A channel to the other end for a visitor who came from `remote` to `local`. */
  open(remote: SocketAddress, local: SocketAddress): Channel {
    if (this.#isClosed) throw new Failure("a visitor was turned away: the tunnel has closed");
    do this.#lastChannel = this.#lastChannel % MAX_CHANNEL + 1; while (
      this.#channels.has(this.#lastChannel)
    );
    this.outbox.send({ kind: "open", channel: this.#lastChannel, remote, local });
    return this.#add(this.#lastChannel, remote, this.#wire.remote);
  }

  forget(number: number): void {
    this.#channels.delete(number);
  }

  /** Tells the other end that this one is stopping. Open channels carry on. */
  sayGoodbye(): void {
    this.outbox.send({ kind: "goodbye" });
    this.#retirement.resolve(undefined);
  }

  /** Resolves once the other end has read all that was sent, or has proved unable to. */
  async close(): Promise<void> {
    const giveUp = () => this.abort(new Failure("the tunnel was closed"));
    const inUse = this.#ticksWithoutChannels < DEAD_AFTER_SECONDS;
    const timer = inUse ? undefined : setTimeout(giveUp, GOODBYE_MS);
    this.outbox.close().then(() => this.#wire.closeWrite()).catch(ignore);
    await this.closed;
    clearTimeout(timer);
  }

  /** Closes now. Each channel gives what has arrived for it, and then fails. */
  abort(cause: unknown): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#clock);
    this.outbox.close();
    this.#wire.close();
    const error = new Failure(`the tunnel was lost: ${causeOf(cause)}`, "ECONNRESET");
    for (const channel of this.#channels.values()) channel.breakOff(error);
    this.#retirement.resolve(cause instanceof Error ? cause : error);
    this.#closing.resolve();
  }

  /** A broken connection is left to the reader, which may yet find a goodbye in it. */
  #onWriteFailure(error: unknown): void {
    if (error instanceof ProtocolError) this.abort(error);
  }

  #add(number: number, local: SocketAddress, remote: SocketAddress): Channel {
    const channel = new Channel(this, number, local, remote);
    this.#channels.set(number, channel);
    this.#ticksWithoutChannels = 0;
    return channel;
  }

  async #read(): Promise<void> {
    const parser = new FrameParser();
    while (true) {
      const count = await this.#wire.read(parser.space());
      if (count === null || this.#isClosed) throw new Failure("it closed the connection");
      this.#silentTicks = 0;
      for (const frame of parser.filled(count)) this.#dispatch(frame);
      await shareTurn();
    }
  }

  #dispatch(frame: Frame): void {
    if (frame.kind === "ping") return;
    if (frame.kind === "goodbye") return this.#retirement.resolve(undefined);
    if (frame.kind === "open" && this.#onChannel && !this.#channels.has(frame.channel)) {
      return this.#onChannel(this.#add(frame.channel, frame.local, frame.remote));
    }
    if (frame.kind === "open" || !("channel" in frame)) {
      throw new ProtocolError(`it sent an unexpected '${frame.kind}'`);
    }
    // Frames can cross a reset, so an unknown channel is no error.
    this.#channels.get(frame.channel)?.receive(frame);
  }

  #tick(): void {
    if (++this.#silentTicks > DEAD_AFTER_SECONDS) {
      return this.abort(new Failure(`no heartbeat for ${DEAD_AFTER_SECONDS}s`, "ETIMEDOUT"));
    }
    this.#idleTicks = this.outbox.batches === this.#batchesAtTick ? this.#idleTicks + 1 : 1;
    this.#batchesAtTick = this.outbox.batches;
    if (this.#idleTicks === PING_AFTER_SECONDS) this.outbox.send({ kind: "ping" });
    this.#ticksWithoutChannels = this.#channels.size > 0 ? 0 : this.#ticksWithoutChannels + 1;
    for (const channel of this.#channels.values()) channel.tick();
  }
}
