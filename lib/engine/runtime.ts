// What the routes of one command line share: a router, a recording, statistics, and a lifetime.
// It knows nothing of signals or exit statuses.
import type { Endpoint } from "../base/endpoint.ts";
import { causeOf, codeOf, failedTo, ignore } from "../base/errors.ts";
import { type Reporter, throttledWarning } from "../base/reporter.ts";
import { after, onAbort, sleep } from "../base/time.ts";
import type { Tap } from "../capture/write/tap.ts";
import { type OutputFormat, stdoutOutput } from "../local/stdout.ts";
import type { TraceSettings } from "../local/trace.ts";
import type { User } from "../os/accounts.ts";
import type { Stage } from "../base/stage.ts";
import { trimHeapLater } from "../os/heap.ts";
import type { Peer } from "../router/peer.ts";
import type { Policy } from "../router/policies/base.ts";
import { FORWARD } from "../router/policy.ts";
import { Router } from "../router/router.ts";
import type { EndingRules } from "../router/timeouts.ts";
import { reportClosed } from "./events.ts";
import { startStats } from "./stats.ts";
import { Tasks } from "./tasks.ts";
import type { KeptPorts } from "./up/kept_ports.ts";

export interface RuntimeSettings {
  readonly reporter: Reporter;
  /** Without one, each client talks with its own target alone. */
  readonly policy?: Policy;
  readonly rules: EndingRules;
  /** How long open connections get to finish in a `drain`. */
  readonly drain: number;
  readonly seed: number;
  readonly statsPeriod?: number;
  readonly openTap?: (reporter: Reporter) => Promise<Tap>;
  /** How to print all that peers send. */
  readonly output?: OutputFormat;
  /** For linked pairs. */
  readonly trace?: TraceSettings;
  /** Whom the process becomes between opening its listeners and serving their clients. */
  readonly user?: User;
}

/** How long output gets to be written when leaving at once. */
const FLUSH_MS = 1_000;
/** Memory is given back when the peers fall below this, from twice as many. */
const CROWD = 256;

export class Runtime {
  readonly router: Router;
  readonly reporter: Reporter;
  /** For a warning that clients can provoke at any rate. */
  readonly warn: (message: string) => void;
  /** Whether something went wrong that counts against the run. It has been reported. */
  failed = false;
  /** Whether a `drain` or an `interrupt` left work undone. */
  wasCutShort = false;
  /** Whether one of them cut off data that a peer had yet to take. */
  lostData = false;
  /** In the path of each linked client. */
  clientStages: readonly Stage[] = [];
  readonly #tasks = new Tasks();
  readonly #preparations = new Tasks();
  readonly #endActions: (() => void)[] = [];
  readonly #stopping = new AbortController();
  readonly #leaving = new AbortController();
  readonly #started = Promise.withResolvers<void>();
  readonly #broken = Promise.withResolvers<never>();
  #hasStarted = false;
  #isInterrupted = false;
  #crowded = false;
  #tap?: Tap;

  /** `name` and `ports` are those of its line in a file. */
  constructor(
    readonly settings: RuntimeSettings,
    readonly name?: string,
    readonly ports?: KeptPorts,
  ) {
    this.router = new Router(settings.policy ?? FORWARD, settings.rules);
    this.reporter = settings.reporter;
    this.warn = throttledWarning(settings.reporter);
    this.#broken.promise.catch(ignore);
  }

  /** Aborts when no new connection may be made. */
  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Aborts when every connection is to be closed now. */
  get leaving(): AbortSignal {
    return this.#leaving.signal;
  }

  /** Resolves once all that it began with is open. No client is served before. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  get hasStarted(): boolean {
    return this.#hasStarted;
  }

  /** Resolves once it has started and clients can get through, which a tunnel delays. */
  async untilReady(): Promise<void> {
    await this.started;
    await this.#preparations.untilDone();
  }

  /** Holds back `untilReady`. */
  readyAfter(preparation: Promise<unknown>): void {
    this.#preparations.add(preparation);
  }

  /** The run lasts until this work is over, and ends at once with its error. */
  own(work: Promise<unknown>): void {
    this.#tasks.add(work.catch(this.#broken.reject));
  }

  /** Calls `action` when the run is over, unless it broke. It may still `fail` the run. */
  atEnd(action: () => void): void {
    this.#endActions.push(action);
  }

  /** Takes no more clients. Open connections go on. */
  stop(): void {
    this.#stopping.abort();
  }

  /** Stops, and closes every connection now. */
  abandon(): void {
    this.stop();
    for (const peer of this.router.peers.all) this.router.close(peer, "stopped");
    this.#leaving.abort();
  }

  /** Stops at the user's wish, and gives open connections a while to finish. */
  drain(): void {
    this.#isInterrupted = true;
    this.stop();
    for (const peer of this.router.peers.all) {
      // Neither would ever finish.
      if (peer.isDatagram || this.router.isSpare(peer)) this.router.close(peer, "stopped");
    }
    onAbort(this.#leaving.signal, after(this.settings.drain, () => this.interrupt()));
  }

  /** Abandons at the user's wish. */
  interrupt(): void {
    if (!this.#isInterrupted) this.drain();
    if (this.router.peers.size > 0) this.noteCutShort();
    this.lostData ||= this.router.peers.all.some((peer) => peer.isBehind);
    this.abandon();
  }

  /** Reports an error that counts against the run, which goes on. */
  fail(error: unknown): void {
    this.reporter.error(causeOf(error));
    this.failed = true;
  }

  /** Notes that work was left undone, which counts if the user's wish to stop is the reason. */
  noteCutShort(): void {
    this.wasCutShort ||= this.#isInterrupted;
  }

  /** A network endpoint with the recording in its path. */
  recorded(endpoint: Endpoint, kind: "inbound" | "outbound"): Endpoint {
    return this.#tap?.attach(endpoint, kind) ?? endpoint;
  }

  /** Waits for a peer to be over, and reports how it went. */
  see(peer: Peer): Promise<void> {
    return peer.done.then(() => {
      reportClosed(this.reporter, peer);
      this.#noteDeparture();
    });
  }

  #noteDeparture(): void {
    const { size } = this.router.peers;
    if (size > 2 * CROWD) this.#crowded = true;
    else if (this.#crowded && size < CROWD) {
      this.#crowded = false;
      trimHeapLater();
    }
  }

  /** Prints all that peers send. The result is the peer to `endWrite` before the run ends. */
  printTo(format: OutputFormat, beforeWrite: () => void = ignore): Peer {
    const stdout = stdoutOutput(format, beforeWrite);
    stdout.gone?.then(() => this.abandon());
    return this.router.addOutput(stdout, (error) => {
      // A reader that has had enough, as `head` does, is no error.
      const readerLeft = codeOf(error) === "EPIPE" || codeOf(error) === "ECONNRESET";
      if (!readerLeft) this.fail(failedTo("write to stdout", error));
      this.abandon();
    });
  }

  /** Calls `start`, and resolves once all that it owns is over. Rejects with what broke it. */
  async run(start: () => Promise<void>): Promise<void> {
    const { statsPeriod, openTap } = this.settings;
    this.#tap = await openTap?.(this.reporter);
    const endStats = statsPeriod ? startStats(this.router, statsPeriod, this.reporter) : undefined;
    const givenUp = sleep(Infinity, this.#leaving.signal).then(() => sleep(FLUSH_MS));
    let broke = true;
    try {
      const ends = [this.#work(start), this.#broken.promise];
      if (await Promise.race([...ends, givenUp.then(() => true)])) this.noteCutShort();
      for (const action of this.#endActions) action();
      broke = false;
    } finally {
      this.abandon();
      endStats?.(!broke);
      if (this.#tap && !await this.#tap.close(broke || this.failed)) this.failed = true;
    }
  }

  async #work(start: () => Promise<void>): Promise<void> {
    const output = this.settings.output && this.printTo(this.settings.output);
    await start();
    this.#hasStarted = true;
    this.#started.resolve();
    await this.#tasks.untilDone();
    await output?.endWrite();
  }
}
