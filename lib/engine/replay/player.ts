// Plays one side of a recorded conversation, as the local partner of a network peer in the router.
import { type Endpoint, type Framing, localEndpoint } from "../../base/endpoint.ts";
import { Failure, ignore } from "../../base/errors.ts";
import { GRACE_MS, shareTurn, sleep } from "../../base/time.ts";
import { type Conversation, otherSide, type Side } from "../../capture/conversation.ts";
import type { Spool } from "./spool.ts";
import { Verifier } from "./verifier.ts";

export interface Playing {
  readonly spool: Spool;
  readonly side: Side;
  /** Recorded pauses are divided by it. */
  readonly speed: number;
  readonly verify: boolean;
}

/** Ends the player's output where its side reset the connection, so that the router does too. */
export const RECORDED_RESET = new Failure("reset as in the recording");

/** The most that a timer can hold. */
const MAX_PAUSE_MS = 2 ** 31 - 1;

/** It takes whatever the peer sends at any time, so the two can never block each other. */
export class Player {
  readonly endpoint: Endpoint;
  /** Until when it is silent by its own choice. */
  pausedUntil = 0;
  /** Called whenever data passes, either way. */
  onTraffic: () => void = ignore;
  readonly #peerSide: Side;
  /** Datagrams are counted where the transport keeps them apart, and bytes otherwise. */
  readonly #countsDatagrams: boolean;
  readonly #expected: number;
  readonly #closed = new AbortController();
  readonly #peerEnded = new AbortController();
  readonly #spoken = Promise.withResolvers<void>();
  readonly #heardAll = Promise.withResolvers<void>();
  #heard = 0;
  #onHeard: () => void = ignore;

  /** `fail` must close the endpoint. `framing` is that of the network peer. */
  constructor(
    readonly conversation: Conversation,
    readonly playing: Playing,
    framing: Framing,
    readonly fail: (reason: string) => void,
  ) {
    this.#peerSide = otherSide(playing.side);
    this.#countsDatagrams = conversation.protocol === "UDP" && framing !== "stream";
    const { bytes, chunks } = conversation.sent[this.#peerSide];
    this.#expected = this.#countsDatagrams ? chunks : bytes;
    if (this.hasHeardAll) this.#heardAll.resolve();
    const verifier = playing.verify
      ? new Verifier(playing.spool.steps(conversation), this.#peerSide)
      : undefined;
    this.endpoint = localEndpoint("replay", {
      framing: conversation.protocol === "UDP" ? "datagram" : "stream",
      readable: ReadableStream.from(this.#speak(framing)),
      writable: new WritableStream<Uint8Array>({
        write: (chunk) => this.#hear(chunk, verifier),
        close: () => {
          this.#peerEnded.abort();
          if (!this.hasHeardAll) fail(`the ${this.#peerSide} ended ${this.progress}`);
        },
      }),
      gone: Promise.all([this.#spoken.promise, this.#heardAll.promise]).then(ignore),
      close: () => {
        this.#closed.abort();
        this.#peerEnded.abort();
        this.#onHeard();
      },
    });
  }

  get hasHeardAll(): boolean {
    return this.#heard >= this.#expected;
  }

  /** How far the peer has got, to end a sentence with. */
  get progress(): string {
    const unit = this.#countsDatagrams ? "datagrams" : "bytes";
    return `after ${this.#heard} of its ${this.#expected} recorded ${unit}`;
  }

  #hear(chunk: Uint8Array, verifier: Verifier | undefined): void {
    this.onTraffic();
    const difference = this.#countsDatagrams
      ? verifier?.compareDatagram(chunk)
      : verifier?.compareBytes(chunk);
    if (difference) return this.fail(difference);
    this.#heard += this.#countsDatagrams ? 1 : chunk.length;
    if (this.hasHeardAll) this.#heardAll.resolve();
    this.#onHeard();
  }

  async #untilHeard(count: number): Promise<void> {
    while (this.#heard < count && !this.#closed.signal.aborted) {
      await new Promise<void>((resolve) => this.#onHeard = resolve);
    }
  }

  async #pauseUntil(time: number, unless: AbortSignal): Promise<void> {
    const pause = Math.min(time - performance.now(), MAX_PAUSE_MS);
    if (pause < 1) return await shareTurn();
    this.pausedUntil = time;
    await sleep(pause, unless);
    this.pausedUntil = performance.now();
  }

  async *#speak(framing: Framing): AsyncGenerator<Uint8Array> {
    const { conversation, playing: { spool, side, speed } } = this;
    const closed = this.#closed.signal;
    // The two clocks run on from step to step, so that late timers do not add up.
    let [recorded, due] = [conversation.start, performance.now()];
    let awaited = 0;
    let peerEndsNext = false;
    for (const { from, kind, time, length, read } of spool.steps(conversation)) {
      due += Math.max(time - recorded, 0) / speed;
      recorded = Math.max(time, recorded);
      if (from !== side && kind === "data") {
        await this.#untilHeard(awaited += this.#countsDatagrams ? 1 : length);
        due = performance.now();
      } else if (from !== side) peerEndsNext = true;
      else if (kind === "end" && framing === "datagram") continue;
      else if (kind === "end" && peerEndsNext) break;
      else {
        await this.#pauseUntil(due, closed);
        if (closed.aborted) return;
        if (kind === "reset") throw RECORDED_RESET;
        if (kind === "end") return this.#spoken.resolve();
        peerEndsNext = false;
        this.onTraffic();
        yield read();
      }
      if (closed.aborted) return;
    }
    // It was not this side that ended first, so the peer gets the chance to, though it need not.
    if (conversation.protocol === "TCP" && framing !== "datagram") {
      await this.#pauseUntil(Math.max(due, performance.now()) + GRACE_MS, this.#peerEnded.signal);
    }
    this.#spoken.resolve();
  }
}
