// The stages on one direction of one connection. They can be added and removed while data is
// inside, which piped streams do not allow: a pipe cannot be taken apart without losing data.
import type { Framing } from "../base/endpoint.ts";
import type { Flow, Handler, Stage } from "../base/stage.ts";

/** How a stage ended a direction: by the `Flow` method of that name, or with a reset. */
export type Cutoff = "end" | "mute" | "close" | Error;

/** Where a chain's output goes. */
export interface Receiver {
  readonly framing: Framing;
  /** Owns the chunk. Never rejects. */
  write(chunk: Uint8Array): Promise<void>;
  /** Called once, after the last write has settled. With no `cutoff`, the sender has ended. */
  end(cutoff?: Cutoff): void;
}

const DONE = Promise.resolve();

/** One stage's position in a chain. */
class Link implements Flow {
  isStopped = false;
  isClosed = false;
  handler: Handler = {};
  /** Set once it takes no more. Resolves when it holds nothing. */
  emptied?: Promise<void>;
  /** The last write into it, and the last out of it. */
  writing: Promise<void> | void = undefined;
  passing = DONE;
  #passes = 0;
  #stopping?: AbortController;
  #onStop?: (() => void)[];

  constructor(readonly chain: Chain) {}

  get framing(): Framing {
    return this.chain.receiver.framing;
  }

  get isBroken(): boolean {
    return this.chain.isBroken;
  }

  // Made on first use, so that a change to a thousand idle connections is quick.
  get signal(): AbortSignal {
    this.#stopping ??= new AbortController();
    if (this.isStopped && !this.#stopping.signal.aborted) this.#stopping.abort(null);
    return this.#stopping.signal;
  }

  onStop(action: () => void): void {
    if (this.isStopped) action();
    else (this.#onStop ??= []).push(action);
  }

  stop(): void {
    this.isStopped = true;
    for (const action of this.#onStop?.splice(0) ?? []) action();
    this.#stopping?.abort(null);
  }

  empty(): Promise<void> {
    return this.emptied ??= Promise.resolve(this.writing)
      .then(() => this.handler.end?.())
      .then(() => this.passing);
  }

  pass(chunk: Uint8Array): Promise<void> {
    const passed = this.#passes++ === 0
      ? this.chain.passOn(this, chunk)
      : this.passing.then(() => this.chain.passOn(this, chunk));
    return this.passing = passed.then(this.#onPassed);
  }

  /** Makes its first pass wait for a write that is already further down the chain. */
  follow(write: Promise<void>): void {
    this.#passes++;
    this.passing = write.then(this.#onPassed);
  }

  readonly #onPassed = (): void => void this.#passes--;

  end(): void {
    this.chain.cutOff(this, "end");
  }

  mute(): void {
    this.chain.cutOff(this, "mute");
  }

  close(): void {
    this.chain.cutOff(this, "close");
  }

  reset(cause: Error): void {
    this.chain.cutOff(this, cause);
  }
}

export class Chain {
  isBroken = false;
  readonly #links: Link[] = [];
  /** The link that the end has reached. Those before it have ended. */
  #endAt?: Link;
  #lastWrite?: Promise<void>;
  #isOver = false;
  #isClosed = false;
  #cut?: { readonly by: Link; readonly how: Cutoff };

  constructor(readonly receiver: Receiver) {}

  /** Whether a chunk would go straight to the receiver. */
  get isEmpty(): boolean {
    return this.#links.length === 0;
  }

  /** Whether a stage has asked that no more be read from the sender. */
  get wantsNoMore(): boolean {
    return this.#cut?.how === "end" || this.#cut?.how === "mute";
  }

  /** Owns the chunk. One call at a time. */
  write(chunk: Uint8Array): Promise<void> {
    return this.#lastWrite = this.#cut ? DONE : this.#writeTo(this.#links[0], chunk);
  }

  /** To be called after the last write has settled. */
  end(): void {
    if (!this.#cut) this.#endFrom(this.#links[0], undefined);
  }

  /** Stops every stage, because the direction is closed. */
  close(): void {
    this.#isClosed = true;
    for (const link of this.#links) link.isClosed = true;
    for (const link of this.#links) link.stop();
  }

  /**
   * Makes a link at the front, at the back, or behind another. Where no more data can come, the
   * link is closed and stays out of the chain.
   */
  insert(where: "front" | "back" | Link): Link {
    const [links, link] = [this.#links, new Link(this)];
    const at = where === "front" ? 0 : where === "back" ? links.length : links.indexOf(where) + 1;
    const isPast = this.#endAt && at <= links.indexOf(this.#endAt);
    if (this.#isOver || this.#isClosed || this.#cut || isPast) {
      link.isStopped = link.isClosed = true;
    } else links.splice(at, 0, link);
    if (where === "front" && this.#lastWrite) link.follow(this.#lastWrite);
    return link;
  }

  /** Takes out a link that was never given data. */
  discard(link: Link): void {
    if (this.has(link)) this.#links.splice(this.#links.indexOf(link), 1);
  }

  has(link: Link): boolean {
    return this.#links.includes(link);
  }

  /** Takes out a link, once it has passed on what it holds. */
  async lift(link: Link): Promise<void> {
    link.stop();
    await link.empty();
    // It leaves between two writes, so that every chunk finds the next link.
    for (let last; last !== link.writing;) await (last = link.writing);
    if (link !== this.#endAt && link !== this.#cut?.by) this.discard(link);
  }

  /** Hands a chunk to whatever follows a link. It is dropped if the end has gone ahead of it. */
  passOn(from: Link, chunk: Uint8Array): Promise<void> {
    const [links, cut] = [this.#links, this.#cut];
    const at = links.indexOf(from);
    const isLate = this.#isOver || (this.#endAt && at < links.indexOf(this.#endAt));
    if (at < 0 || isLate || (cut && at <= links.indexOf(cut.by))) return DONE;
    return this.#writeTo(links[at + 1], chunk);
  }

  /** Ends the direction at a link. What has gone past that link is still delivered. */
  cutOff(by: Link, how: Cutoff): void {
    const at = this.#links.indexOf(by);
    if (this.#isOver || at < 0) return;
    if (this.#cut && at <= this.#links.indexOf(this.#cut.by)) return;
    const cut = this.#cut = { by, how };
    for (const link of this.#links.slice(0, at + 1)) {
      link.isClosed = true;
      link.stop();
    }
    by.passing.then(() => this.#endFrom(this.#after(by), cut));
  }

  #after(link: Link): Link | undefined {
    return this.#links[this.#links.indexOf(link) + 1];
  }

  #writeTo(link: Link | undefined, chunk: Uint8Array): Promise<void> {
    if (!link) return this.receiver.write(chunk);
    // A lifted link passes on what it holds before anything newer goes by.
    const written = link.emptied?.then(() => link.pass(chunk)) ??
      (link.handler.write ? link.handler.write(chunk) : link.pass(chunk));
    return (link.writing = written) ?? DONE;
  }

  /** Takes the end through each link in turn. A later cutoff takes over. */
  async #endFrom(link: Link | undefined, cut: { how: Cutoff } | undefined): Promise<void> {
    for (; link && this.#cut === cut; link = this.#after(link)) {
      this.#endAt = link;
      await link.empty();
    }
    if (this.#cut !== cut || this.#isOver) return;
    this.#isOver = true;
    this.receiver.end(cut?.how);
  }
}

/** The two directions of a connection, inbound first. */
export type Chains = readonly [Chain, Chain];

/** A stage at work on one connection. */
export class RunningStage {
  readonly #links: readonly Link[];

  /** `positions` says where it goes in each chain. */
  constructor(
    stage: Stage,
    chains: Chains,
    positions: readonly ("front" | "back")[] | RunningStage,
  ) {
    const replaced = positions instanceof RunningStage ? positions : undefined;
    // It goes behind the stage that it replaces, and so gets what that one was holding.
    const links = this.#links = chains.map((chain, at) => {
      if (!(positions instanceof RunningStage)) return chain.insert(positions[at]);
      return chain.insert(chain.has(positions.#links[at]) ? positions.#links[at] : "back");
    });
    const { inbound, outbound } = stage(links[0], links[1]);
    [inbound, outbound].forEach((handler, at) => {
      if (handler) links[at].handler = handler;
      else chains[at].discard(links[at]);
    });
    if (replaced) replaced.#lift((at) => !chains[at].has(links[at]));
  }

  /** Adds a stage that has only one direction, at the back of its chain. */
  static oneWay(start: (flow: Flow) => Handler, chain: Chain): RunningStage {
    return new RunningStage((flow) => ({ inbound: start(flow) }), [chain, chain], ["back", "back"]);
  }

  /** What it holds is passed on, unless its handler closes the connection instead. */
  remove(): void {
    this.#lift(() => true);
  }

  #lift(hasNoSuccessor: (direction: number) => boolean): void {
    this.#links.forEach((link, at) => {
      if (!link.chain.has(link)) return;
      if (hasNoSuccessor(at)) link.handler.removed?.();
      link.chain.lift(link);
    });
  }
}
