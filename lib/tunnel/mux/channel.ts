import {
  type BatchIo,
  type Endpoint,
  nextEndpointId,
  type SocketAddress,
} from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { BatchReader } from "../../base/batch_reader.ts";
import { type BatchWriter, writableOver } from "../../base/batch_writer.ts";
import { type Arrivals, datagramArrivals, StreamArrivals } from "./arrivals.ts";
import type { Rider } from "./data_links.ts";
import type { Outbox } from "./outbox.ts";
import {
  type ChannelFrame,
  type ChannelMessage,
  DATAGRAM_COST,
  INITIAL_CREDIT,
  MAX_PAYLOAD,
  ProtocolError,
  type Visit,
} from "../protocol.ts";
import { ReceiveWindow } from "./window.ts";

/** What a channel needs of its tunnel. */
export interface Carrier {
  /** Of the main link, where every channel starts. */
  readonly outbox: Outbox;
  readonly roundTrip: number;
  /** Whether frames have sequence numbers. */
  readonly numbered: boolean;
  /** How much of a stream it may send in this turn. With none, it is given another turn later. */
  allowance(channel: Channel): number;
  /** No more frames are wanted for this channel. */
  forget(channel: Channel): void;
}

interface PendingWrite {
  rest: Uint8Array;
  resolve(): void;
  reject(error: unknown): void;
}

/** One visitor's traffic inside a tunnel, with flow control of its own. */
export class Channel implements Endpoint, BatchIo, BatchWriter, Rider {
  readonly id = nextEndpointId();
  readonly protocol: string;
  readonly framing: "stream" | "datagram";
  readonly batchReader = new BatchReader({
    take: () => this.#take(),
    ending: () => this.#endReceived ? {} : this.#broken,
  });
  readonly batchWriter: BatchWriter = this;
  readonly gone: Promise<void>;
  /** Of the link that its frames take now. */
  outbox: Outbox;
  sentUpTo = 0;
  sentSinceTick = 0;
  readonly #carrier: Carrier;
  readonly #window: ReceiveWindow;
  #writable?: WritableStream<Uint8Array>;
  #arrivals?: Arrivals;
  #onGone!: () => void;
  #credit = INITIAL_CREDIT;
  #write?: PendingWrite;
  #sentLately = true;
  #nextSent = 0;
  #nextReceived = 0;
  #endSent = false;
  /** Whether the readable ends cleanly, after what has arrived. */
  #endReceived = false;
  /** Set once no more frames pass either way. */
  #broken?: { error?: Error };

  constructor(
    carrier: Carrier,
    readonly number: number,
    readonly visit: Visit,
    readonly datagrams: boolean,
    readonly local: SocketAddress,
    readonly remote: SocketAddress,
  ) {
    this.#carrier = carrier;
    this.outbox = carrier.outbox;
    this.protocol = datagrams ? "UDP" : "TCP";
    this.framing = datagrams ? "datagram" : "stream";
    this.#arrivals = datagrams ? datagramArrivals() : new StreamArrivals();
    this.#window = new ReceiveWindow(carrier.roundTrip);
    this.gone = new Promise((resolve) => this.#onGone = resolve);
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.batchReader.readable;
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= writableOver(this, () => this.reset());
  }

  get batchIo(): BatchIo | undefined {
    return this.#writable || this.batchReader.hasOwnStream ? undefined : this;
  }

  /** Names where its data goes, so that its window follows what that endpoint really takes. */
  feeds(endpoint: Endpoint): this {
    this.#window.backlog = () => endpoint.backlog?.() ?? 0;
    return this;
  }

  /** How many frames are missing before this one. It is negative for one that has come before. */
  gapBefore({ sequence }: ChannelFrame): number {
    return sequence === undefined ? 0 : sequence - this.#nextReceived | 0;
  }

  /** Borrows the bytes of the next frame. Throws if the other end has broken the rules. */
  receive(frame: ChannelFrame): void {
    this.#nextReceived = this.#nextReceived + 1 >>> 0;
    if (frame.kind === "reset") {
      return this.breakOff(new Failure(frame.text ?? "connection reset by peer", "ECONNRESET"));
    }
    if (frame.kind === "credit") {
      this.#credit += frame.amount;
      if (this.#write) this.outbox.askForTurn(this);
      return;
    }
    if (this.#endReceived) throw new ProtocolError(`it sent '${frame.kind}' after 'end'`);
    if (frame.kind === "refund") return this.#window.refunded(frame.amount);
    if (frame.kind === "data") {
      this.#window.arrived(this.#costOf(frame.bytes), this.datagrams);
      this.#arrivals!.add(frame.bytes);
    } else {
      this.#endReceived = true;
      this.#window.end();
    }
    this.batchReader.check();
  }

  /** The other end has let go. What arrived before can still be read. */
  breakOff(error: Error): void {
    this.#detach(error);
    this.#window.end();
    this.batchReader.check();
    this.#onGone();
  }

  /** Called every second. An idle channel gives back credit, so that others' windows can grow. */
  tick(): void {
    const amount = this.#credit - INITIAL_CREDIT;
    if (amount > 0 && !this.#sentLately && !this.#write && !this.#endSent) {
      this.#credit = INITIAL_CREDIT;
      this.#emit({ kind: "refund", amount });
    }
    this.#sentLately = false;
    this.sentSinceTick = 0;
    if (!this.datagrams) this.#grant(this.#window.signOfLife());
  }

  takeTurn(outbox: Outbox): boolean {
    const write = this.#write;
    if (!write || this.#credit <= 0 || outbox !== this.outbox) return false;
    const allowance = this.#carrier.allowance(this);
    if (allowance === 0) return false;
    const most = this.datagrams ? MAX_PAYLOAD : Math.min(this.#credit, allowance);
    const isLast = write.rest.length <= most;
    const bytes = isLast ? write.rest : write.rest.subarray(0, most);
    this.#credit -= this.#costOf(bytes);
    this.#sentLately = true;
    this.sentSinceTick += bytes.length;
    this.#emit({ kind: "data", bytes });
    if (isLast) this.#write = void write.resolve();
    else write.rest = write.rest.subarray(most);
    return true;
  }

  /** Frames keep their order, so whatever has been framed arrives before any reset. */
  backlog(): number {
    return this.#write?.rest.length ?? 0;
  }

  /** A stream that is closed before its end is reset, so that it cannot pass for a whole one. */
  close(): void {
    if (this.datagrams) this.closeWrite();
    if (this.#endSent && this.#endReceived) this.#detach();
    this.reset();
  }

  /** Tells the other end why there is no connection. */
  refuse(text: string): void {
    if (!this.#broken) this.#emit({ kind: "reset", text });
    this.#detach();
    this.reset();
  }

  reset(): void {
    if (!this.#broken) this.#emit({ kind: "reset" });
    this.#detach();
    if (!this.#arrivals) return;
    this.#arrivals = undefined;
    this.#endReceived = true;
    this.#window.release();
    this.batchReader.check();
  }

  /** Makes a frame of the message in place, since spreading it is slow. */
  #emit(message: ChannelMessage): void {
    const sequence = this.#carrier.numbered ? this.#nextSent : undefined;
    this.#nextSent = this.#nextSent + 1 >>> 0;
    const frame = message as ChannelMessage & { channel: number; sequence?: number };
    frame.channel = this.number;
    frame.sequence = sequence;
    this.sentUpTo = this.outbox.send(frame);
  }

  #grant(amount: number): void {
    if (amount > 0 && !this.#broken) this.#emit({ kind: "credit", amount });
  }

  #costOf(bytes: Uint8Array): number {
    return bytes.length + (this.datagrams ? DATAGRAM_COST : 0);
  }

  takes(): boolean {
    return false;
  }

  write(chunk: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#broken) return reject(this.#writeFailure());
      // Only a Unix datagram can be too long to frame, and no UDP visitor could take it.
      if (this.datagrams ? chunk.length > MAX_PAYLOAD : chunk.length === 0) {
        return resolve();
      }
      this.#write = { rest: chunk, resolve, reject };
      this.outbox.askForTurn(this);
    });
  }

  #writeFailure(): Error {
    return this.#broken?.error ?? new Failure("the connection is closed", "EPIPE");
  }

  closeWrite(): void {
    if (this.#endSent || this.#broken) return;
    this.#endSent = true;
    this.#emit({ kind: "end" });
  }

  #detach(error?: Error): void {
    if (this.#broken) return;
    this.#broken = { error };
    this.#carrier.forget(this);
    this.#write?.reject(this.#writeFailure());
    this.#write = undefined;
  }

  #take(): Uint8Array | undefined {
    const chunk = this.#arrivals?.take();
    if (chunk) this.#grant(this.#window.taken(this.#costOf(chunk)));
    return chunk;
  }
}
