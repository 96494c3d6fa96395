// What a probe works with during one attempt.
import { type Endpoint, formatSocketAddress } from "../../../base/endpoint.ts";
import { Failure } from "../../../base/errors.ts";
import type { Fields } from "../../../base/reporter.ts";
import { formatDuration } from "../../../base/text.ts";
import { type Wire, wireEndpoint } from "../../../base/wire.ts";
import type { Driver } from "../../../net/driver.ts";
import type { Network } from "../../../net/network.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { Connection } from "../exchange/connection.ts";
import type { CheckTarget, ProbeSettings } from "../model.ts";
import { withoutSecrets } from "../secrets.ts";

export interface Finding {
  readonly detail: string;
  /** In ms, where the protocol has a truer time than that of the whole attempt. */
  readonly latency?: number;
}

/** Rejects with the cause if the target is not ready. It need not close anything, or keep time. */
export type Probe = (attempt: Attempt) => Promise<Finding>;

/** Takes over a wire, and gives it back inside TLS. */
export type Secure = (wire: Wire, attempt: Attempt) => Promise<Wire>;

export type Dial = Driver<Wire>["dial"];

/** One target, with all that trying it takes. */
export interface PreparedTarget {
  readonly target: CheckTarget;
  readonly settings: ProbeSettings;
  readonly probe: Probe;
  readonly network: Network;
  /** As its row in the table of probes says. */
  readonly holdsOpen?: boolean;
  /** For a target that uses TLS. */
  readonly secure?: Secure;
  /** In place of the usual way to make a TCP connection. */
  readonly dial?: Dial;
}

/** The code for silence on UDP, where a port may be open all the same. */
export const NO_ANSWER = "NO_ANSWER";
/** The code for a reply that `--expect` could not be tried on. */
export const UNJUDGED = "UNJUDGED";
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
  /** A probe resolves this when a new attempt might pass sooner than this one. */
  readonly stalled = Promise.withResolvers<void>();
  /** The cause to give if time runs out now. */
  onTimeout = (waited: number): Error =>
    new Failure(`timed out after ${formatDuration(waited)}`, "ETIMEDOUT");
  connected = false;
  connection?: Connection;
  /** Set if the socket outlives `close` for a moment, and resolves when it is gone. */
  released?: Promise<void>;
  readonly #began = performance.now();
  readonly #over = new AbortController();
  #owned?: { close(): void };

  constructor(readonly prepared: PreparedTarget, readonly deadline: number) {
    this.target = prepared.target;
    this.settings = prepared.settings;
    this.network = prepared.network;
  }

  get signal(): AbortSignal {
    return this.#over.signal;
  }

  age(): number {
    return performance.now() - this.#began;
  }

  timeLeft(): number {
    return Math.min(this.settings.timeout - this.age(), this.deadline - performance.now());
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

  /** A byte stream to the target, inside TLS if it uses that. */
  async dial(beforeTls?: (wire: Wire) => Promise<void>): Promise<Wire> {
    const { address } = this.target;
    const { secure, network, dial = network.wires.dial } = this.prepared;
    let wire = this.#own(
      TRANSPORTS[address.transport].over === "unix"
        ? await (await network.stream(address.transport)).dial(address, this.signal)
        : await dial(address, this.signal),
    );
    this.connected = true;
    const [local, remote] = [wire.local, wire.remote].map(formatSocketAddress);
    network.reporter.detail("connected", `Connected from ${local} to ${remote}`, {
      local,
      remote,
    });
    if (secure) {
      this.awaiting("connected, but the TLS handshake did not finish");
      await beforeTls?.(wire);
      wire = this.#own(await secure(wire, this));
    }
    this.awaiting("connected, but got no reply");
    return wire;
  }

  /** Takes over an endpoint, which is closed at the end of the attempt. */
  adopt(endpoint: Endpoint): Connection {
    return this.connection = new Connection(this.#own(endpoint));
  }

  async connect(beforeTls?: (wire: Wire) => Promise<void>): Promise<Connection> {
    return this.adopt(wireEndpoint(await this.dial(beforeTls), "TCP"));
  }

  /** The start of a peer's text, without any secret that it repeats. */
  excerpt(text: string): string {
    const safe = withoutSecrets(text.slice(0, MAX_EXAMINED), this.target.secrets);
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
    // Not an Error: nobody sees it, and making the first one slows a short run.
    this.#over.abort("the attempt is over");
    this.#owned?.close();
  }
}
