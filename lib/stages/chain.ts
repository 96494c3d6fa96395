// The faults on one direction of one connection. They can come and go while data is inside, which
// is why they are not piped streams: a pipe cannot be taken apart without losing what is in it.
import type { Framing } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";
import type { Random } from "../base/random.ts";
import type { Effect, FaultContext } from "./fault_kinds/kind.ts";

/** How a fault ended a direction: with a reset for this reason, or with a clean close. */
export type Strike = Failure | "close";

/** Where a chain's output goes. */
export interface Outlet {
  readonly framing: Framing;
  /** Owns the chunk. Never rejects. */
  write(chunk: Uint8Array): Promise<void>;
  /** Called once, after the last write has settled. */
  end(strike?: Strike): void;
  untilClientEnds(): Promise<void>;
}

const DONE = Promise.resolve();

/** One fault's place in a chain. */
class Link implements FaultContext {
  counted = 0;
  isStopped = false;
  isClosed = false;
  effect!: Effect;
  /** Set once it takes no more. Resolves when it holds nothing. */
  emptied?: Promise<void>;
  /** The last write into it, and the last out of it. */
  writing: Promise<void> | void = undefined;
  passing = DONE;
  #stopping?: AbortController;
  #onStop?: (() => void)[];

  constructor(readonly chain: Chain, public key: unknown, readonly random: Random) {}

  get framing(): Framing {
    return this.chain.outlet.framing;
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
    return this.emptied ??= Promise.resolve(this.writing).then(() => this.effect.end?.());
  }

  pass(chunk: Uint8Array): Promise<void> {
    return this.passing = this.chain.passOn(this, chunk);
  }

  reset(reason: string): void {
    this.chain.strike(this, new Failure(reason, "ECONNRESET"));
  }

  close(): void {
    this.chain.strike(this, "close");
  }

  untilClientEnds(): Promise<void> {
    return this.chain.outlet.untilClientEnds();
  }
}

export class Chain {
  readonly #links: Link[] = [];
  /** The link that the end has reached. Those before it have ended. */
  #endAt?: Link;
  #over = false;
  #strike?: { readonly by: Link; readonly how: Strike };

  constructor(readonly outlet: Outlet) {}

  /** Whether a chunk would go straight to the outlet. */
  get isEmpty(): boolean {
    return this.#links.length === 0;
  }

  /** Owns the chunk. One call at a time. */
  write(chunk: Uint8Array): Promise<void> {
    return this.#strike ? DONE : this.#writeTo(this.#links[0], chunk);
  }

  /** To be called after the last write has settled. */
  end(): void {
    if (!this.#strike) this.#endFrom(this.#links[0], undefined);
  }

  /** Adds a fault at the end, or in place of the one with the key `replaces`. */
  add(
    key: unknown,
    start: (context: FaultContext) => Effect,
    random: Random,
    replaces?: unknown,
  ): void {
    const links = this.#links;
    const old = this.#find(replaces);
    const isPast = old && this.#endAt && links.indexOf(old) < links.indexOf(this.#endAt);
    if (this.#over || this.#strike || isPast) return;
    const link = new Link(this, key, random);
    link.counted = old?.counted ?? 0;
    // Behind the old one, so that what that releases meets the new settings.
    links.splice(old ? links.indexOf(old) + 1 : links.length, 0, link);
    link.effect = start(link);
    if (old) this.#lift(old);
  }

  remove(key: unknown): void {
    const link = this.#find(key);
    if (!link) return;
    link.effect.removed?.();
    this.#lift(link);
  }

  /** The connection has closed, so no fault waits any longer. */
  close(): void {
    for (const link of this.#links) link.isClosed = true;
    for (const link of this.#links) link.stop();
  }

  /** For a link, to hand a chunk to whatever follows it. */
  passOn(from: Link, chunk: Uint8Array): Promise<void> {
    const at = this.#links.indexOf(from);
    if (this.#strike && at <= this.#links.indexOf(this.#strike.by)) return DONE;
    return this.#writeTo(this.#links[at + 1], chunk);
  }

  /** For a link, to end the direction. What has gone past it is still delivered. */
  strike(by: Link, how: Strike): void {
    const at = this.#links.indexOf(by);
    if (this.#over || at < 0) return;
    if (this.#strike && at <= this.#links.indexOf(this.#strike.by)) return;
    const strike = this.#strike = { by, how };
    for (const link of this.#links.slice(0, at + 1)) {
      link.isClosed = true;
      link.stop();
    }
    by.passing.then(() => this.#endFrom(this.#after(by), strike));
  }

  #find(key: unknown): Link | undefined {
    return key === undefined ? undefined : this.#links.find((link) => link.key === key);
  }

  #after(link: Link): Link | undefined {
    return this.#links[this.#links.indexOf(link) + 1];
  }

  #writeTo(link: Link | undefined, chunk: Uint8Array): Promise<void> {
    if (!link) return this.outlet.write(chunk);
    // A lifted link lets out what it holds before anything newer goes by.
    const written = link.emptied?.then(() => link.pass(chunk)) ?? link.effect.write(chunk);
    return (link.writing = written) ?? DONE;
  }

  async #lift(link: Link): Promise<void> {
    link.key = undefined;
    link.stop();
    await link.empty();
    // It leaves between two writes, so that no chunk loses its way.
    for (let last; last !== link.writing;) await (last = link.writing);
    if (link !== this.#endAt && link !== this.#strike?.by) {
      this.#links.splice(this.#links.indexOf(link), 1);
    }
  }

  /** Takes the end through each link in turn. A strike on the way takes over. */
  async #endFrom(link: Link | undefined, strike: { how: Strike } | undefined): Promise<void> {
    for (; link && this.#strike === strike; link = this.#after(link)) {
      this.#endAt = link;
      await link.empty();
    }
    if (this.#strike !== strike || this.#over) return;
    this.#over = true;
    this.outlet.end(strike?.how);
  }
}
