// One direction of a connection as a row of messages, some of which go through faults of their own.
import type { Flow, Handler } from "../../base/stage.ts";
import { Chain, type Cutoff, RunningStage } from "../chain.ts";

/** What may wait behind a struck message. Reading on is how a client's leaving is noticed. */
const MAX_WAITING_BYTES = 1 << 20;
/** About what a waiting chunk costs beside its bytes. */
const OVERHEAD = 512;

const DONE = Promise.resolve();

/** A fault on one message. `key` names it for `Sequence.lift`. */
export interface MessageFault {
  readonly key: unknown;
  start(flow: Flow): Handler;
}

/** A request or a reply that goes through its own faults. */
export interface StruckMessage {
  /** Owns the chunk. */
  write(chunk: Uint8Array): void;
  end(): void;
}

interface Active {
  readonly chain: Chain;
  readonly stages: Map<unknown, RunningStage>;
}

/** A struck message's faults start when it arrives, but in a stream nothing overtakes it. */
export class Sequence {
  readonly #active = new Set<Active>();
  /** Resolves when all that was given so far has been passed on. Absent if it has been. */
  #tail?: Promise<void>;
  #waitingBytes = 0;
  #room?: PromiseWithResolvers<void>;

  constructor(readonly flow: Flow) {
    flow.onStop(() => this.#active.forEach(({ chain }) => chain.close()));
  }

  /** Owns a chunk that no fault touches. The result is set if it went straight on. */
  pass(chunk: Uint8Array): Promise<void> | undefined {
    if (!this.#tail || this.flow.framing === "datagram") return this.flow.pass(chunk);
    this.#charge(chunk, this.inTurn(() => this.flow.pass(chunk)));
  }

  /** Runs `action` after all that was given so far, and before what is given later. */
  inTurn(action: () => Promise<void> | void): Promise<void> {
    return this.#extend((this.#tail ?? DONE).then(action));
  }

  /**
   * Starts a message. With `instead`, what comes through the faults is discarded, and `instead` is
   * called at the message's end.
   */
  open(faults: readonly MessageFault[], instead?: () => void): StruckMessage {
    const { flow } = this;
    const earlier = this.#tail ?? DONE;
    const turn = flow.framing === "datagram" ? DONE : earlier;
    const done = Promise.withResolvers<void>();
    const chain = new Chain({
      framing: flow.framing,
      write: (chunk) => instead ? DONE : turn.then(() => flow.pass(chunk)),
      end: (cutoff) =>
        turn.then(() => {
          this.#active.delete(active);
          chain.close();
          if (cutoff) this.#cutOff(cutoff);
          else instead?.();
          done.resolve();
        }),
    });
    const active: Active = { chain, stages: new Map() };
    this.#active.add(active);
    if (flow.isStopped) chain.close();
    for (const { key, start } of faults) {
      active.stages.set(key, RunningStage.oneWay(start, chain));
    }
    this.#extend(earlier.then(() => done.promise));
    let writing = DONE;
    return {
      write: (chunk) => {
        writing = writing.then(() => chain.write(chunk));
        // A fault bounds what it holds itself, so only the first message of a stream goes uncounted.
        this.#charge(chunk, flow.framing === "datagram" ? done.promise : writing.then(() => turn));
      },
      end: () => void writing.then(() => chain.end()),
    };
  }

  /** Takes a fault off every message that has it. */
  lift(key: unknown): void {
    for (const { stages } of this.#active) {
      stages.get(key)?.remove();
      stages.delete(key);
    }
  }

  /** Set while so much is waiting that the sender must wait too. */
  untilRoom(): Promise<void> | undefined {
    if (this.#waitingBytes > MAX_WAITING_BYTES) {
      return (this.#room ??= Promise.withResolvers()).promise;
    }
  }

  untilEmpty(): Promise<void> | undefined {
    return this.#tail?.then(() => this.untilEmpty());
  }

  #cutOff(cutoff: Cutoff): void {
    if (cutoff instanceof Error) this.flow.reset(cutoff);
    else this.flow[cutoff]();
  }

  #extend(tail: Promise<void>): Promise<void> {
    tail.then(() => this.#tail === tail && (this.#tail = undefined));
    return this.#tail = tail;
  }

  #charge({ length }: Uint8Array, until: Promise<void>): void {
    this.#waitingBytes += length + OVERHEAD;
    until.then(() => {
      this.#waitingBytes -= length + OVERHEAD;
      if (this.#waitingBytes <= MAX_WAITING_BYTES) this.#room = void this.#room?.resolve();
    });
  }
}
