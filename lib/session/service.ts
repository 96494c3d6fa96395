// What every command that carries traffic shares: listening, admitting clients, faults, recording,
// statistics, and stopping on a signal.
import type { Endpoint, Listener } from "../base/endpoint.ts";
import { causeOf, codeOf, failedTo } from "../base/errors.ts";
import { type Reporter, throttledWarning } from "../base/reporter.ts";
import { onAbort, sleep } from "../base/time.ts";
import { dialectOf } from "../local/status.ts";
import { type OutputFormat, stdoutOutput } from "../local/stdout.ts";
import type { Address } from "../net/address/address.ts";
import type { Network } from "../net/network.ts";
import { trimHeapLater } from "../os/heap.ts";
import type { Peer } from "../router/peer.ts";
import type { Router } from "../router/router.ts";
import type { Fault } from "../stages/fault.ts";
import type { FaultSet, Role } from "../stages/faults.ts";
import type { ClientLimit } from "../engine/client_limit.ts";
import { reportAccepted, reportClosed, reportListening } from "../engine/events.ts";
import { exitStatusFor, onStopSignals, type StopSignal } from "./signals.ts";
import { startStats } from "../engine/stats.ts";
import type { Tap } from "../capture/write/tap.ts";

type PairFaults = Pick<FaultSet, "injectPair">;

export interface ServiceOptions {
  /** How long open connections get after SIGTERM. */
  readonly drain: number;
  readonly faults: readonly Fault[];
  readonly seed: number;
  readonly statsPeriod?: number;
  readonly openTap?: (reporter: Reporter) => Promise<Tap>;
}

/** How long output gets to be written when leaving at once. */
const FLUSH_MS = 1_000;
/** Memory is given back when the peers fall below this, from twice as many. */
const CROWD = 256;

export class Service {
  /** The exit status, unless a signal cuts a transfer short. */
  status = 0;
  readonly #stopping = new AbortController();
  readonly #leaving = new AbortController();
  readonly #warn: (message: string) => void;
  #signal?: StopSignal;
  #cutShort = false;
  #crowded = false;
  #faults?: FaultSet;
  #tap?: Tap;

  private constructor(
    readonly router: Router,
    readonly reporter: Reporter,
    readonly options: ServiceOptions,
  ) {
    this.#warn = throttledWarning(reporter);
    onStopSignals((signal) => this.interrupt(signal));
  }

  static async start(
    router: Router,
    reporter: Reporter,
    options: ServiceOptions,
  ): Promise<Service> {
    const service = new Service(router, reporter, options);
    if (options.faults.length > 0) {
      const { FaultSet } = await import("../stages/faults.ts");
      service.#faults = new FaultSet(options.faults, options.seed);
      reporter.detail("seed", `Faults follow --seed ${options.seed}`, { seed: options.seed });
    }
    service.#tap = await options.openTap?.(reporter);
    return service;
  }

  /** Aborts when no new connection may be made. Listeners from `listen` close then. */
  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  stop(): void {
    this.#stopping.abort();
  }

  /** Stops, and closes every connection now. */
  abandon(): void {
    this.stop();
    for (const peer of this.router.peers.all) this.router.close(peer, "stopped");
    this.#leaving.abort();
  }

  /** Reports an error that makes the exit status 1. */
  fail(error: unknown): void {
    this.reporter.error(causeOf(error));
    this.status = 1;
  }

  /** Notes that work was left undone, which counts if a signal is the reason. */
  noteCutShort(): void {
    this.#cutShort ||= this.#signal !== undefined;
  }

  interrupt(signal: StopSignal): void {
    const drains = signal === "SIGTERM" && !this.#signal;
    this.#signal ??= signal;
    this.stop();
    for (const peer of this.router.peers.all) {
      // Neither would ever finish.
      if (peer.isDatagram || this.router.isSpare(peer)) this.router.close(peer, "stopped");
    }
    const leave = () => {
      if (this.router.peers.size > 0) this.noteCutShort();
      this.abandon();
    };
    if (drains) setTimeout(leave, this.options.drain);
    else leave();
  }

  /** Opens every listener, and announces them only once all are open. */
  async listen(addresses: readonly Address[], network: Network): Promise<Listener[]> {
    const listeners: Listener[] = [];
    for (const address of addresses) {
      const listener = await network.listen(address);
      onAbort(this.stopping, () => listener.close());
      listeners.push(listener);
    }
    for (const listener of listeners) reportListening(this.reporter, listener);
    return listeners;
  }

  /** Hands each client to `handle`, which owns it. Resolves once closed, with every client done. */
  async serve(
    listener: Listener,
    limit: ClientLimit,
    handle: (client: Endpoint) => Promise<void>,
  ): Promise<void> {
    let serving = 0;
    const withdraw = onAbort(this.stopping, () => limit.wakeAll());
    while (true) {
      const client = await listener.accept();
      if (!client) break;
      if (limit.full && limit.evicts && client.framing === "datagram") {
        this.#warn(
          `${limit.capacity} datagram peers is the limit; the longest idle are making way`,
        );
        this.router.evictIdlest((peer) => peer.isDatagram && peer.attachment.kind === "inbound");
      }
      if (limit.full) {
        this.router.queueing(+1);
        while (limit.full && !this.stopping.aborted) await limit.untilChange();
        this.router.queueing(-1);
      }
      if (this.stopping.aborted) {
        client.reset();
        break;
      }
      limit.take();
      reportAccepted(this.reporter, client);
      serving++;
      const admitted = this.#faults?.admit(this.stopping);
      (admitted?.then(() => handle(client)) ?? handle(client)).catch((error) => {
        client.reset();
        this.reporter.error(causeOf(error));
      }).then(() => {
        serving--;
        limit.leave();
      });
    }
    withdraw();
    while (serving > 0) await limit.untilChange();
  }

  /** A network endpoint with the recording and the faults in its path. */
  prepare(endpoint: Endpoint, kind: "inbound" | "outbound", role: Role): Endpoint {
    const tapped = this.#tapped(endpoint, kind);
    return this.#faults?.inject(tapped, role) ?? tapped;
  }

  #tapped(endpoint: Endpoint, kind: "inbound" | "outbound"): Endpoint {
    return this.#tap?.attach(endpoint, kind) ?? endpoint;
  }

  prepareInput(endpoint: Endpoint): Endpoint {
    return this.#faults?.inject(endpoint, "input") ?? endpoint;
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

  /** Hands a client and its target to the router, with the recording and `faults` in their path. */
  pair(client: Endpoint, target: Endpoint, faults: PairFaults | undefined): [Peer, Peer] {
    [client, target] = [this.#tapped(client, "inbound"), this.#tapped(target, "outbound")];
    if (faults) [client, target] = faults.injectPair(client, target);
    return this.router.link(client, target);
  }

  /** Carries everything between a client and its target, until both are closed. */
  async link(client: Endpoint, target: Endpoint): Promise<[Peer, Peer]> {
    const pair = this.pair(client, target, this.#faults);
    await Promise.all([this.see(pair[0]), this.see(pair[1])]);
    return pair;
  }

  /** Prints all that peers send. The result is the peer to `endWrite` before exiting. */
  printTo(format: OutputFormat, beforeWrite: () => void = () => {}): Peer {
    const stdout = stdoutOutput(format, beforeWrite);
    stdout.gone?.then(() => this.abandon());
    return this.router.addOutput(stdout, (error) => {
      // A reader that has had enough, as `head` does, is no error.
      const readerLeft = codeOf(error) === "EPIPE" || codeOf(error) === "ECONNRESET";
      if (!readerLeft) this.fail(failedTo("write to stdout", error));
      this.abandon();
    });
  }

  /** Waits for `work`, or for a signal to end it, and gives the exit status. */
  async run(work: () => Promise<unknown>): Promise<number> {
    const { statsPeriod } = this.options;
    const endStats = statsPeriod ? startStats(this.router, statsPeriod, this.reporter) : undefined;
    const givenUp = sleep(Infinity, this.#leaving.signal).then(() => sleep(FLUSH_MS));
    let failed = true;
    try {
      await Promise.race([work(), givenUp.then(() => this.noteCutShort())]);
      failed = this.status !== 0;
    } finally {
      this.abandon();
      if (this.#tap && !await this.#tap.close(failed)) this.status = 1;
    }
    endStats?.(true);
    if (dialectOf(this.reporter)?.diesOfSignals) this.noteCutShort();
    return this.#cutShort ? exitStatusFor(this.#signal!) : this.status;
  }
}
