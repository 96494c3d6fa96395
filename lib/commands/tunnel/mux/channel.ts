import { type Endpoint, nextEndpointId, type SocketAddress } from "../../../base/endpoint.ts";
import { Failure } from "../../../base/errors.ts";
import { Supply } from "../../../base/supply.ts";
import { type Arrivals, datagramArrivals, StreamArrivals } from "./arrivals.ts";
import type { Outbox, Sender } from "./outbox.ts";
import {
  type ChannelFrame,
  DATAGRAM_COST,
  type Frame,
  INITIAL_CREDIT,
  MAX_PAYLOAD,
  ProtocolError,
} from "../protocol.ts";
import { ReceiveWindow } from "./window.ts";

/** What a channel needs of its tunnel. */
export interface Carrier {
  readonly outbox: Outbox;
  readonly datagrams: boolean;
  readonly roundTrip: number;
  /** No more frames are wanted for this channel. */
  forget(number: number): void;
}

interface PendingWrite {
  rest: Uint8Array;
  resolve(): void;
  reject(error: unknown): void;
}

/** One visitor's traffic inside a tunnel, with flow control of its own. */
export class Channel implements Endpoint, Sender {
  readonly id = nextEndpointId();
  readonly protocol: string;
  readonly framing: "stream" | "datagram";
  readonly #supply = new Supply({
    take: () => this.#take(),
    ending: () => this.#endReceived ? {} : this.#broken,
  });
  readonly readable = this.#supply.readable;
  readonly writable: WritableStream<Uint8Array>;
  readonly gone: Promise<void>;
  readonly #carrier: Carrier;
  readonly #window: ReceiveWindow;
  #arrivals?: Arrivals;
  #onGone!: () => void;
  #credit = INITIAL_CREDIT;
  #write?: PendingWrite;
  #sentLately = true;
  #endSent = false;
  /** Whether the readable ends cleanly, after what has arrived. */
  #endReceived = false;
  /** Set once no more frames pass either way. */
  #broken?: { error?: Error };

  constructor(
    carrier: Carrier,
    readonly number: number,
    readonly local: SocketAddress,
    readonly remote: SocketAddress,
  ) {
    this.#carrier = carrier;
    this.protocol = carrier.datagrams ? "UDP" : "TCP";
    this.framing = carrier.datagrams ? "datagram" : "stream";
    this.#arrivals = carrier.datagrams ? datagramArrivals() : new StreamArrivals();
    this.#window = new ReceiveWindow(carrier.roundTrip);
    this.gone = new Promise((resolve) => this.#onGone = resolve);
    this.writable = new WritableStream({
      write: (chunk) => this.#send(chunk),
      close: () => this.#end(),
      abort: () => this.reset(),
    });
  }

  /** Names where its data goes, so that its window follows what that endpoint really takes. */
  feeds(endpoint: Endpoint): this {
    this.#window.backlog = () => endpoint.backlog?.() ?? 0;
    return this;
  }

  /** Borrows the frame's bytes. Throws if the other end has broken the rules. */
  receive(frame: ChannelFrame): void {
    if (frame.kind === "reset") {
      return this.breakOff(new Failure("connection reset by peer", "ECONNRESET"));
    }
    if (frame.kind === "credit") {
      this.#credit += frame.amount;
      if (this.#write) this.#carrier.outbox.askForTurn(this);
      return;
    }
    if (this.#endReceived) throw new ProtocolError(`it sent '${frame.kind}' after 'end'`);
    if (frame.kind === "refund") return this.#window.refunded(frame.amount);
    if (frame.kind === "data") {
      this.#window.arrived(this.#costOf(frame.bytes), this.#carrier.datagrams);
      this.#arrivals!.add(frame.bytes);
    } else {
      this.#endReceived = true;
      this.#window.end();
    }
    this.#supply.check();
  }

  /** The other end has let go. What arrived before can still be read. */
  breakOff(error: Error): void {
    this.#detach(error);
    this.#window.end();
    this.#supply.check();
    this.#onGone();
  }

  /** Called every second. An idle channel gives back credit, so that others' windows can grow. */
  tick(): void {
    const amount = this.#credit - INITIAL_CREDIT;
    if (amount > 0 && !this.#sentLately && !this.#write && !this.#endSent) {
      this.#credit = INITIAL_CREDIT;
      this.#carrier.outbox.send({ kind: "refund", channel: this.number, amount });
    }
    this.#sentLately = false;
    if (!this.#carrier.datagrams) this.#grant(this.#window.signOfLife());
  }

  nextFrame(): Frame | undefined {
    const write = this.#write;
    if (!write || this.#credit <= 0) return undefined;
    const most = this.#carrier.datagrams ? MAX_PAYLOAD : Math.min(this.#credit, MAX_PAYLOAD);
    const bytes = write.rest.subarray(0, most);
    write.rest = write.rest.subarray(bytes.length);
    this.#credit -= this.#costOf(bytes);
    this.#sentLately = true;
    if (write.rest.length === 0) {
      this.#write = undefined;
      write.resolve();
    }
    return { kind: "data", channel: this.number, bytes };
  }

  /** Frames keep their order, so whatever has been framed arrives before any reset. */
  backlog(): number {
    return this.#write?.rest.length ?? 0;
  }

  /** A stream that is closed before its end is reset, so that it cannot pass for a whole one. */
  close(): void {
    if (this.#carrier.datagrams) this.#end();
    if (this.#endSent && this.#endReceived) this.#detach();
    this.reset();
  }

  reset(): void {
    if (!this.#broken) this.#carrier.outbox.send({ kind: "reset", channel: this.number });
    this.#detach();
    if (!this.#arrivals) return;
    this.#arrivals = undefined;
    this.#endReceived = true;
    this.#window.release();
    this.#supply.check();
  }

  #grant(amount: number): void {
    if (amount > 0) this.#carrier.outbox.send({ kind: "credit", channel: this.number, amount });
  }

  #costOf(bytes: Uint8Array): number {
    return bytes.length + (this.#carrier.datagrams ? DATAGRAM_COST : 0);
  }

  #send(chunk: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#broken) return reject(this.#writeFailure());
      // Only a Unix datagram can be too long to frame, and no UDP visitor could take it.
      if (this.#carrier.datagrams ? chunk.length > MAX_PAYLOAD : chunk.length === 0) {
        return resolve();
      }
      this.#write = { rest: chunk, resolve, reject };
      this.#carrier.outbox.askForTurn(this);
    });
  }

  #writeFailure(): Error {
    return this.#broken?.error ?? new Failure("the connection is closed", "EPIPE");
  }

  #end(): void {
    if (this.#endSent || this.#broken) return;
    this.#endSent = true;
    this.#carrier.outbox.send({ kind: "end", channel: this.number });
  }

  #detach(error?: Error): void {
    if (this.#broken) return;
    this.#broken = { error };
    this.#carrier.forget(this.number);
    this.#write?.reject(this.#writeFailure());
    this.#write = undefined;
  }

  #take(): Uint8Array | undefined {
    const chunk = this.#arrivals?.take();
    if (chunk) this.#grant(this.#window.taken(this.#costOf(chunk)));
    return chunk;
  }
}
