// What a probe works with during one attempt.
import { type Endpoint, formatSocketAddress } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import type { Fields } from "../../base/reporter.ts";
import { formatDuration } from "../../base/text.ts";
import { after, runningTime } from "../../base/time.ts";
import { type Wire, wireEndpoint } from "../../base/wire.ts";
import type { Address } from "../../net/address/address.ts";
import { needsLookup } from "../../net/address/resolve.ts";
import type { Driver, Location } from "../../net/driver.ts";
import type { Network } from "../../net/network.ts";
import { proxyFor, proxyName } from "../../net/proxy/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { Connection } from "../exchange/connection.ts";
import type { Trace } from "../explain/trace.ts";
import { type Check, type CheckTarget, type ProbeSettings, usesTls } from "../model.ts";
import { withoutSecrets } from "../secrets.ts";

export interface Finding {
  readonly detail: string;
  /** In ms, where the protocol has a truer time than that of the whole attempt. */
  readonly latency?: number;
}

/** Rejects with the cause if the target is not ready. It need not close anything, or keep time. */
export type Probe = (attempt: Attempt) => Promise<Finding>;

/** What a protocol says in the clear. It resolves with whether TLS follows. */
export type StartTls = (wire: Wire) => Promise<boolean>;

/** A wire that may outlive its `close` for a moment. */
interface Lingering extends Wire {
  readonly released: Promise<void>;
}

export type Dial = Driver<Wire>["dial"];

/** One target, with all that trying it takes. */
export interface PreparedTarget extends Check {
  readonly probe: Probe;
  readonly network: Network;
  /** As its row in the table of probes says. */
  readonly holdsOpen?: boolean;
  /** Takes over a wire, and gives it back inside TLS. */
  secure(wire: Wire, target: CheckTarget, attempt: Attempt): Promise<Lingering>;
  /** Takes over a plain wire, so that closing it is no reset. */
  readonly graceful?: (wire: Wire) => Lingering;
  /** In place of the usual way to make a TCP connection. */
  readonly dial?: Dial;
  /** Loaded for `--explain`. */
  readonly Trace?: typeof Trace;
}

/** The code for silence on UDP, where a port may be open all the same. */
export const NO_ANSWER = "NO_ANSWER";
/** The code for a reply that `--expect` could not be tried on. */
export const UNJUDGED = "UNJUDGED";
/** A dial that has taken this long is watched, to learn what it waits for. */
const SLOW_DIAL_MS = 250;
const MAX_EXCERPT = 120;
/** Enough that a secret which begins inside the excerpt is seen whole, and so is hidden. */
const MAX_EXAMINED = 32 << 10;

export class Attempt {
  readonly target: CheckTarget;
  readonly settings: ProbeSettings;
  readonly network: Network;
  /** For `--json`, whether or not the attempt passes. */
  readonly facts: Fields = {};
  /** Shown after the finding. */
  readonly notes: string[] = [];
  /** What the peer gave, such as a cookie, and must not be shown if it says it again. */
  readonly learntSecrets = new Set<string>();
  /** A probe resolves this when a new attempt might pass sooner than this one. */
  readonly stalled = Promise.withResolvers<void>();
  /** The cause to give if time runs out now. */
  onTimeout = (waited: number): Error =>
    new Failure(`timed out after ${formatDuration(waited)}`, "ETIMEDOUT");
  /** Adds to that cause, whichever it is. */
  explainTimeout = (cause: Error): Error => cause;
  /** In ms. A probe sets this if another attempt at once would burden the server. */
  pause = 0;
  connected = false;
  connection?: Connection;
  /** In DER, once TLS has begun. A login may be bound to it. */
  serverCertificate?: Uint8Array;
  /** Set if the socket outlives `close` for a moment, and resolves when it is gone. */
  released?: Promise<unknown>;
  readonly trace?: Trace;
  readonly #began = runningTime();
  readonly #over = new AbortController();
  #owned?: { close(): void };

  constructor(readonly prepared: PreparedTarget, readonly deadline: number) {
    this.target = prepared.target;
    this.settings = prepared.settings;
    this.network = prepared.network;
    this.trace = prepared.Trace && new prepared.Trace((text) => this.excerpt(text));
  }

  get signal(): AbortSignal {
    return this.#over.signal;
  }

  age(): number {
    return runningTime() - this.#began;
  }

  timeLeft(): number {
    return Math.min(this.settings.timeout - this.age(), this.deadline - runningTime());
  }

  timedOut(waited: number): Error {
    if (this.trace) this.trace.ranOutOfTime = true;
    return this.explainTimeout(this.onTimeout(waited));
  }

  /** Says how far the attempt has come, for when it times out. */
  awaiting(state: string): void {
    this.onTimeout = (waited) =>
      new Failure(`timed out after ${formatDuration(waited)}: ${state}`, "ETIMEDOUT");
  }

  /** Each layer closes those below it, so only the newest is kept. */
  #own<Layer extends { close(): void }>(layer: Layer): Layer {
    if (this.signal.aborted) layer.close();
    this.signal.throwIfAborted();
    return this.#owned = layer;
  }

  #linger(wire: Lingering): Wire {
    this.released = Promise.all([this.released, wire.released]);
    return this.#own(wire);
  }

  /** Dials TCP, and keeps the cause of a timeout up to date meanwhile. */
  async #dialTcp(to: Location): Promise<Wire> {
    const { net, network, dial = network.wires.dial } = this.prepared;
    const proxy = proxyFor(net.proxy, to);
    const isName = !proxy && needsLookup(to.host);
    const dropped = `no answer from ${formatSocketAddress(to)}, so packets may be dropped`;
    if (proxy) this.awaiting(`the proxy ${proxyName(proxy)} gave no answer`);
    else this.awaiting(isName ? "no connection" : dropped);
    if (!isName) return await dial(to, this.signal);

    let isOver = false;
    const cancel = after(Math.min(SLOW_DIAL_MS, this.timeLeft() / 4), async () => {
      const tell = (state: string) => isOver || this.awaiting(state);
      (await import("./unanswered.ts")).watchLookup(to, net.tcp.family, this.signal, tell);
    });
    try {
      return await dial(to, this.signal);
    } finally {
      isOver = true;
      cancel();
    }
  }

  async #dialUnix(address: Address): Promise<Wire> {
    const driver = await this.network.stream(address.transport);
    const open = () => driver.dial(address, this.signal);
    return await (this.trace?.step("connect", address.host, open, () => "connected") ?? open());
  }

  /** A byte stream, inside TLS if the target uses that. It closes any earlier one. */
  async dial(startTls?: StartTls, target = this.target, http?: Location["http"]): Promise<Wire> {
    const address = target.socket ?? target.address;
    const { trace, prepared: { secure, graceful, network } } = this;
    trace?.dialling(target, startTls !== undefined);
    this.#owned?.close();
    this.#owned = undefined;
    this.notes.length = 0;
    this.serverCertificate = undefined;
    let wire = this.#own(
      TRANSPORTS[address.transport].over === "unix"
        ? await this.#dialUnix(address)
        : await this.#dialTcp({ ...address, http, trace }),
    );
    this.connected = true;
    const [local, remote] = [wire.local, wire.remote].map(formatSocketAddress);
    network.reporter.detail("connected", `Connected from ${local} to ${remote}`, {
      local,
      remote,
    });
    const handshaking = "connected, but the TLS handshake did not finish";
    this.awaiting(usesTls(target) ? handshaking : "connected, but got no reply");
    if (trace) wire = trace.tap(wire);
    if (startTls ? await startTls(wire) : usesTls(target)) {
      this.awaiting(handshaking);
      wire = this.#linger(await secure(wire, target, this));
    } else if (graceful) wire = this.#linger(graceful(wire));
    this.awaiting("connected, but got no reply");
    return wire;
  }

  /** Takes over an endpoint, which is closed at the end of the attempt. */
  adopt(endpoint: Endpoint): Connection {
    return this.connection = new Connection(this.#own(endpoint));
  }

  async connect(startTls?: StartTls, target = this.target): Promise<Connection> {
    return this.adopt(wireEndpoint(await this.dial(startTls, target), "TCP"));
  }

  /** The start of a peer's text, without any secret that it repeats. */
  excerpt(text: string): string {
    // GitHub's runner obeys a `##[command]` anywhere in a line of a log.
    const safe = withoutSecrets(text.slice(0, MAX_EXAMINED), [
      ...this.target.secrets,
      ...this.learntSecrets,
    ])
      .replaceAll("##[", "## [");
    return safe.length > MAX_EXCERPT ? `${safe.slice(0, MAX_EXCERPT).toWellFormed()}...` : safe;
  }

  quote(bytes: Uint8Array): string {
    return `"${this.excerpt(new TextDecoder().decode(bytes.subarray(0, MAX_EXAMINED)))}"`;
  }

  /** The failure for a peer that speaks something else. */
  wrongProtocol(protocol: string, got: Uint8Array): Failure {
    return new Failure(`expected ${protocol} and got ${this.quote(got)}`, "EPROTO");
  }

  close(): void {
    this.trace?.end();
    // Not an Error: nobody sees it, and making the first one slows a short run.
    this.#over.abort("the attempt is over");
    this.#owned?.close();
  }
}
