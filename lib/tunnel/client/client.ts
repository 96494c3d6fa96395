// Keeps a tunnel to a relay: starts it, resumes it after an outage, and starts anew when it must.
import { causeOf, codeOf, failedTo, Failure, ignore } from "../../base/errors.ts";
import { formatDuration } from "../../base/text.ts";
import { after, Backoff, onAbort, sleep, withDeadline } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { closingOnFailure } from "../../net/handshake.ts";
import type { NetSettings } from "../../net/settings.ts";
import { greetRelay, type Proven, receive, Refusal, send } from "../link/handshake.ts";
import { type RelayDial, relayDial } from "../link/secure.ts";
import type { TokenKey } from "../link/token.ts";
import type { Channel } from "../mux/channel.ts";
import { Tunnel } from "../mux/tunnel.ts";
import {
  DEAD_AFTER_SECONDS,
  featureBeyond,
  type Grant,
  type Notice,
  ProtocolError,
  type ServiceRequest,
  type Terms,
} from "../protocol.ts";
import { DataLinkDialler } from "./data_link_dialler.ts";
import { redial } from "../../base/redial.ts";

export interface ClientPlan {
  readonly relay: Address;
  readonly relayNet: NetSettings;
  readonly token: string;
  readonly dataLinks: number;
  /** How many ms the relay may be gone. */
  readonly giveUp: number;
  /** Whether to fail as a dial would, if there is no tunnel at the first attempt. */
  readonly isForOneConnection?: boolean;
}

/** What the tunnel is for. */
export interface Purpose {
  /** Asked for each new tunnel, with the revision that the relay speaks. */
  requests(revision: number): readonly ServiceRequest[];
  /** Called when a tunnel has started, and again when it is resumed. */
  onOpen(tunnel: Tunnel, grants: readonly Grant[]): void;
  readonly onChannel?: (channel: Channel) => void;
}

interface Current {
  readonly tunnel: Tunnel;
  readonly grants: readonly Grant[];
  readonly terms?: Terms;
}

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5_000;
/** While visitors are waiting. */
const LONGEST_RESUME_PAUSE_MS = 1_000;
/** A tunnel that lasted this long has shown that the path works, and resets the pauses. */
const STEADY_MS = 5_000;

const isSilence = (cause: unknown) => codeOf(cause) === "ETIMEDOUT";

export class TunnelClient {
  readonly #tunnels = new Set<Tunnel>();
  readonly #relayName: string;
  readonly #dialRelay: RelayDial;
  #current?: Current;
  #onLoss: (cause: unknown) => void = ignore;
  #loss?: { readonly cause: unknown; readonly at: number };
  #silentWire?: Wire;

  constructor(
    readonly plan: ClientPlan,
    /** Aborts when it is to say goodbye, and reconnect no more. */
    readonly stopping: AbortSignal,
    readonly key: TokenKey,
    readonly purpose: Purpose,
  ) {
    this.#dialRelay = relayDial(plan.relay, plan.relayNet);
    this.#relayName = formatAddress(plan.relay);
  }

  /** Resolves once stopped. Rejects at a final refusal, or when the relay has been gone too long. */
  async stayConnected(): Promise<void> {
    try {
      await this.#reconnectUntilStopped();
    } catch (error) {
      for (const tunnel of this.#tunnels) tunnel.abort(error);
      throw error;
    }
  }

  async #reconnectUntilStopped(): Promise<void> {
    const { plan: { relayNet: { reporter } }, stopping } = this;
    const pauses = [LONGEST_PAUSE_MS, LONGEST_RESUME_PAUSE_MS]
      .map((longest) => new Backoff(FIRST_PAUSE_MS, longest));
    const overdue = new AbortController();
    const signal = AbortSignal.any([stopping, overdue.signal]);
    let cancelGivingUp = after(this.plan.giveUp, () => overdue.abort());
    let why = "it gave no answer";
    const onFailure = (error: unknown, isNews: boolean) => {
      const failure = failedTo(`open a tunnel at ${this.#relayName}`, error);
      if (this.#isFinal(error)) throw failure;
      const complaint = `${failure.message}; trying again`;
      if (isNews) reporter.error(complaint);
      else reporter.detail("retry", complaint);
      why = causeOf(error);
    };
    const pause = async () => {
      // The clients of a relay that has restarted do not all come back in the same instant.
      await sleep(Math.random() * FIRST_PAUSE_MS, signal);
      await pauses[this.#current?.tunnel.isOpen ? 1 : 0].wait(signal);
    };
    for (let open; (open = await redial(() => this.#open(signal), { signal, onFailure, pause }));) {
      cancelGivingUp();
      const since = performance.now();
      const cause = await open.loss;
      if (stopping.aborted) return;
      if (performance.now() - since > STEADY_MS) pauses.forEach((each) => each.reset());
      why = cause ? causeOf(cause) : "the relay is stopping";
      reporter.warn(`lost the tunnel at ${this.#relayName}: ${why}; reconnecting`);
      const goneFor = isSilence(cause) ? DEAD_AFTER_SECONDS * 1000 : 0;
      cancelGivingUp = after(this.plan.giveUp - goneFor, () => overdue.abort());
      await pause();
    }
    if (stopping.aborted) return;
    const time = formatDuration(this.plan.giveUp);
    throw new Failure(`gave up on the relay at ${this.#relayName} after ${time}: ${why}`);
  }

  /** Resumes the tunnel, or starts one. `loss` resolves with the cause when it is lost again. */
  async #open(signal: AbortSignal): Promise<{ loss: Promise<unknown> }> {
    const loss = new Promise<unknown>((resolve) => this.#onLoss = resolve);
    try {
      await this.#connect(signal);
      return { loss };
    } catch (error) {
      if (signal.aborted || !this.#endsOldTunnel(error) || !(error instanceof Refusal)) throw error;
      return await this.#open(signal);
    }
  }

  /** For when every visitor is done. True if the relay has heard the goodbye. */
  async close(): Promise<boolean> {
    const last = this.#current?.tunnel.close();
    const others = [...this.#tunnels].filter((each) => each !== this.#current?.tunnel);
    await Promise.all(others.map((tunnel) => tunnel.close()));
    return await last === true && !this.#loss;
  }

  /** Resets the waiting visitors if this error shows that the relay has forgotten them. */
  #endsOldTunnel(error: unknown): boolean {
    const { tunnel, terms } = this.#current ?? {};
    if (!tunnel?.isOpen || !terms || !this.#loss) return false;
    const { cause, at } = this.#loss;
    const isDown = codeOf(error) === "ECONNREFUSED" && !isSilence(cause) &&
      performance.now() - at > terms.holdAfterClose;
    const isGone = isDown || (error instanceof Refusal && error.reason === "gone");
    if (isGone) tunnel.abort(cause);
    return isGone;
  }

  /** What is a mistake at the start may later be a passing state of the relay or the network. */
  #isFinal(error: unknown): boolean {
    const isFirst = !this.#current;
    if (isFirst && this.plan.isForOneConnection) return true;
    if (!(error instanceof Refusal)) return error instanceof ProtocolError && isFirst;
    if (error.reason === "taken" || error.reason === "full") return isFirst;
    return error.reason !== "held" && error.reason !== "gone";
  }

  /** Runs `ask` on a new connection whose ends have proved themselves, all within the deadline. */
  #call<Answer>(
    signal: AbortSignal,
    ask: (wire: Wire, proven: Proven) => Promise<Answer>,
  ): Promise<[Wire, Answer]> {
    const attempt = async (signal: AbortSignal): Promise<[Wire, Answer]> => {
      const secured = await this.#dialRelay(signal);
      const { wire } = secured;
      const handshake = async () =>
        ask(wire, await greetRelay(wire, { ...secured, key: this.key }));
      return [wire, await closingOnFailure(wire, signal, handshake)];
    };
    return withDeadline(
      this.plan.relayNet.connectTimeout,
      signal,
      attempt,
      ([late]) => late.close(),
    );
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const [wire, open] = await this.#call(signal, (wire, proven) => {
      const current = this.#current;
      // The relay has been replaced by an older one.
      if (proven.revision === 1 && current?.tunnel.isOpen) current.tunnel.abort(this.#loss?.cause);
      return current?.tunnel.isOpen ? this.#resume(wire, current) : this.#start(wire, proven);
    });
    const current = open();
    if (!current) {
      wire.close();
      throw new Refusal("gone", "the tunnel could not be resumed");
    }
    this.#closeSilentWire();
    [this.#current, this.#loss] = [current, undefined];
    this.purpose.onOpen(current.tunnel, current.grants);
  }

  /** The result takes the wire into use, which must wait until the deadline can no longer close it. */
  async #resume(wire: Wire, current: Current): Promise<() => Current | undefined> {
    const { tunnel, terms } = current;
    await send(wire, { kind: "resume", tunnelKey: terms!.tunnelKey, received: tunnel.received });
    const { received } = await receive(wire, "ack");
    return () => {
      if (!tunnel.canResume(received)) return undefined;
      tunnel.resume(wire, received);
      const message = `Resumed the tunnel at ${this.#relayName}, with every visitor`;
      this.plan.relayNet.reporter.event("resumed", message, { relay: this.#relayName });
      return current;
    };
  }

  async #start(wire: Wire, { revision, roundTrip }: Proven): Promise<() => Current> {
    const requests = this.purpose.requests(revision);
    const newFeature = featureBeyond(revision, requests);
    if (newFeature) {
      throw new Refusal("version", `${newFeature} needs a newer relay; upgrade netrex there`);
    }
    const start = {
      kind: "start",
      services: requests.length,
      dataLinks: this.plan.dataLinks,
    } as const;
    await send(wire, ...revision > 1 ? [start] : [], ...requests);
    const grants: Grant[] = [];
    for (const { kind } of requests) {
      if (kind !== "reach") {
        grants.push(await receive(wire, kind === "request" ? "grant" : "named"));
      }
    }
    const ready = revision > 1 ? await receive(wire, "ready") : undefined;
    const terms = ready && { ...ready, dataLinks: Math.min(ready.dataLinks, start.dataLinks) };
    const datagrams = requests.map((request) => "datagrams" in request && request.datagrams);
    return () => ({ tunnel: this.#tunnelOn(wire, datagrams, roundTrip, terms), grants, terms });
  }

  #tunnelOn(wire: Wire, datagrams: boolean[], roundTrip: number, terms?: Terms): Tunnel {
    const { plan: { relayNet: { reporter } }, stopping } = this;
    const join = async (wire: Wire) => {
      await send(wire, { kind: "join", tunnelKey: terms!.tunnelKey });
      await receive(wire, "ack");
    };
    const dialler = new DataLinkDialler(reporter, async (signal) => {
      return (await this.#call(signal, join))[0];
    });
    const noteLoss = (cause: unknown) => {
      if (!stopping.aborted) this.#loss = { cause, at: performance.now() };
      this.#onLoss(cause);
    };
    const onInterrupted = (lost: Wire, cause: unknown) => {
      dialler.cancel();
      // The relay would take a close for the end of this process, and not wait as long.
      if (isSilence(cause) && !this.plan.relayNet.tcp.source?.port) this.#silentWire = lost;
      else lost.close();
      noteLoss(cause);
      return Math.max(terms!.holdAfterSilence, terms!.holdAfterClose);
    };
    const { onChannel } = this.purpose;
    const onDemand = () => dialler.review(tunnel);
    const onNotice = ({ isWarning, text }: Notice) => {
      // The one connection is about to fail, and say the same.
      if (this.plan.isForOneConnection) return;
      if (isWarning) reporter.warn(text);
      else reporter.event("notice", text, { relay: this.#relayName });
    };
    const options = { datagrams, roundTrip, terms, onChannel, onInterrupted, onDemand, onNotice };
    const tunnel: Tunnel = new Tunnel(wire, options);
    this.#tunnels.add(tunnel);
    const withdraw = onAbort(stopping, () => tunnel.sayGoodbye());
    tunnel.retired.then((failure) => {
      withdraw();
      dialler.cancel();
      if (!this.#loss) return noteLoss(failure);
      if (failure) {
        reporter.detail("retry", "The tunnel was not resumed, so its visitors are reset");
      }
    });
    tunnel.closed.then(() => this.#tunnels.delete(tunnel));
    onDemand();
    return tunnel;
  }

  #closeSilentWire(): void {
    this.#silentWire?.close();
    this.#silentWire = undefined;
  }
}
