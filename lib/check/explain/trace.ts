// What one attempt went through, kept for `--explain`.
import { concat } from "../../base/bytes.ts";
import { runningTime } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import type { DialTrace } from "../../net/driver.ts";
import type { Shown } from "../../net/tls/handshake.ts";
import type { CheckTarget } from "../model.ts";

/** Enough that a secret which begins in the part that is shown is seen whole. */
const MAX_KEPT = 32 << 10;

export interface Step {
  readonly stage: "lookup" | "connect" | "proxy" | "tls";
  readonly subject: string;
  readonly began: number;
  /** Nothing if the attempt ended first. */
  ended?: number;
  found?: string;
  error?: unknown;
  /** For TLS that got as far as the server's certificate. */
  shown?: Shown;
}

export class Trace implements DialTrace {
  readonly steps: Step[] = [];
  /** The last connection that was asked for. A redirect or a sentinel may lead to several. */
  last?: { readonly target: CheckTarget; readonly negotiatesTls: boolean; readonly from: number };
  /** When that connection was ready for its protocol, and when the first byte came on it. */
  readyAt?: number;
  repliedAt?: number;
  /** The start of what came, after any TLS. */
  reply: Uint8Array = new Uint8Array(0);
  ranOutOfTime = false;
  endedAt?: number;
  #tapped?: Wire;

  /** `hide` takes every secret that the attempt knows of out of a peer's text, and shortens it. */
  constructor(readonly hide: (text: string) => string) {}

  /** The steps of the last connection. */
  get lastSteps(): Step[] {
    return this.steps.slice(this.last?.from);
  }

  dialling(target: CheckTarget, negotiatesTls: boolean): void {
    this.last = { target, negotiatesTls, from: this.steps.length };
    this.#forgetReply();
  }

  #forgetReply(): void {
    this.readyAt = this.repliedAt = this.#tapped = undefined;
    this.reply = new Uint8Array(0);
  }

  async step<Result>(
    stage: Step["stage"],
    subject: string,
    work: () => Promise<Result>,
    found: (result: Result) => string,
  ): Promise<Result> {
    const step: Step = { stage, subject, began: runningTime() };
    this.steps.push(step);
    if (stage === "tls") this.#forgetReply();
    const end = (outcome: Partial<Step>) => {
      if (this.endedAt === undefined) Object.assign(step, outcome, { ended: runningTime() });
    };
    try {
      const result = await work();
      end({ found: found(result) });
      return result;
    } catch (error) {
      end({ error });
      throw error;
    }
  }

  /** The same wire, with a copy kept of the first bytes that it gives. */
  tap(wire: Wire): Wire {
    this.readyAt = runningTime();
    const tapped: Wire = this.#tapped = {
      local: wire.local,
      remote: wire.remote,
      read: async (buffer) => {
        const count = await wire.read(buffer);
        if (count && this.#tapped === tapped) this.#keep(buffer.subarray(0, count));
        return count;
      },
      write: (bytes) => wire.write(bytes),
      closeWrite: () => wire.closeWrite(),
      backlog: () => wire.backlog?.() ?? 0,
      close: () => wire.close(),
      reset: () => wire.reset(),
    };
    return tapped;
  }

  /** The body of a refusal often comes while the connection is closing, and is kept too. */
  #keep(bytes: Uint8Array): void {
    if (this.endedAt !== undefined && this.repliedAt === undefined) return;
    this.repliedAt ??= runningTime();
    const room = MAX_KEPT - this.reply.length;
    if (room > 0) this.reply = concat([this.reply, bytes.subarray(0, room)]);
  }

  end(): void {
    this.endedAt ??= runningTime();
  }
}
