// `netrex expose --bore`.
import { type Endpoint, formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, Failure } from "../../base/errors.ts";
import { Inbox } from "../../base/inbox.ts";
import { throttledWarning } from "../../base/reporter.ts";
import { Backoff, onAbort, withDeadline } from "../../base/time.ts";
import { wireEndpoint } from "../../base/wire.ts";
import type { FixedRoute } from "../../control/fixed.ts";
import type { ControlSettings } from "../../control/settings.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { awaiting, closingOnFailure } from "../../net/handshake.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import type { EndingRules } from "../../router/timeouts.ts";
import { ClientLimit, clientsThatFit } from "../client_limit.ts";
import { reportConnected } from "../events.ts";
import type { Service, ServiceOptions } from "../../session/service.ts";
import { type Authenticator, Messages, SILENCE_MS } from "../../tunnel/bore/protocol.ts";

export interface BoreClientPlan {
  readonly target: Address;
  readonly source?: Required<SocketAddress>;
  readonly targetNet: NetSettings;
  readonly server: Address;
  readonly serverNet: NetSettings;
  /** Zero leaves it to the server. */
  readonly port: number;
  readonly reconnects: boolean;
  readonly control?: ControlSettings;
  readonly service: ServiceOptions;
  readonly rules: EndingRules;
  readonly maxVisitors: number;
}

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 5_000];
/** Visitors whose connections are being opened, or wait for their turn. Any more are passed over. */
const MAX_FETCHING = 1_024;
/** The codes of errors that are the server's answer, and not a trouble on the way to it. */
const [BAD_SECRET, REFUSED] = ["EAUTH", "EREFUSED"];

export class BoreClient {
  readonly #visitors = new Inbox<Endpoint>(MAX_FETCHING, (visitor) => visitor.reset());
  readonly #serverNetwork: Network;
  readonly #serverName: string;
  readonly #warn: (message: string) => void;
  #fetching = 0;
  /** Set with --control. */
  #route?: FixedRoute;
  /** The public port, once one was granted. */
  #granted?: number;

  constructor(
    readonly plan: BoreClientPlan,
    readonly service: Service,
    readonly authenticator?: Authenticator,
  ) {
    this.#serverNetwork = new Network(plan.serverNet);
    this.#serverName = formatAddress(plan.server);
    this.#warn = throttledWarning(service.reporter);
  }

  /** Resolves once stopped, with every visitor served. Rejects at a final refusal. */
  async run(): Promise<void> {
    const { plan, service } = this;
    const network = new Network(plan.targetNet).from(plan.source);
    const close = () => this.#visitors.close();
    onAbort(service.stopping, close);
    const visitors = {
      protocol: "bore",
      addresses: [],
      accept: () => this.#visitors.take(),
      close,
    };
    const limit = new ClientLimit(Math.min(plan.maxVisitors, clientsThatFit(2)));
    const dial = async () => {
      const target = await network.dial(plan.target);
      reportConnected(service.reporter, target);
      return target;
    };
    const carry = async (visitor: Endpoint) => {
      await (this.#route?.carry(visitor, dial) ?? service.link(visitor, await dial()));
    };
    if (plan.control) {
      const { controlRoutes, FixedRoute } = await import("../../control/fixed.ts");
      this.#route = new FixedRoute("default", this.#serverName, [formatAddress(plan.target)]);
      await controlRoutes(service, plan.control, plan.service.faults, [this.#route]);
    }
    await Promise.all([service.serve(visitors, limit, carry), this.#stayConnected()]);
  }

  async #stayConnected(): Promise<void> {
    const { reporter, stopping } = this.service;
    const backoff = new Backoff(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
    let lastComplaint: string | undefined;
    while (!stopping.aborted) {
      try {
        const control = await this.#connect((messages) => this.#askForPort(messages));
        lastComplaint = undefined;
        const since = performance.now();
        await this.#follow(control);
        if (performance.now() - since > LONGEST_PAUSE_MS) backoff.reset();
      } catch (error) {
        if (stopping.aborted) return;
        const failure = failedTo(`open a tunnel at ${this.#serverName}`, error);
        if (this.#isFinal(codeOf(error))) throw failure;
        const complaint = `${failure.message}; trying again`;
        if (complaint !== lastComplaint) reporter.error(lastComplaint = complaint);
      }
      await backoff.wait(stopping);
    }
  }

  /** A port that is taken at the start is a mistake. Later it may be our own, not yet given up. */
  #isFinal(code: string | undefined): boolean {
    if (!this.plan.reconnects || code === BAD_SECRET) return true;
    return this.#granted === undefined && (code === REFUSED || code === "EPROTO");
  }

  /** Opens a connection, logs in, and runs `request` on it. */
  #connect(request: (messages: Messages) => Promise<void>): Promise<Messages> {
    const { server, serverNet } = this.plan;
    const attempt = async (signal: AbortSignal) => {
      const messages = new Messages(await this.#serverNetwork.wires.dial(server, signal));
      await closingOnFailure(messages.wire, signal, async () => {
        await awaiting("it sent no challenge; has it a secret?", signal, this.#logIn(messages));
        await awaiting("it gave no answer; is it a bore server?", signal, request(messages));
      });
      return messages;
    };
    const discard = (late: Messages) => late.wire.close();
    return withDeadline(serverNet.connectTimeout, this.service.stopping, attempt, discard);
  }

  async #logIn(messages: Messages): Promise<void> {
    if (!this.authenticator) return;
    const message = await messages.receive();
    if (message?.kind !== "Challenge") throw new Failure("it sent no challenge; has it a secret?");
    const value = await this.authenticator.answer(message.value);
    await messages.send({ kind: "Authenticate", value });
  }

  async #askForPort(control: Messages): Promise<void> {
    // A server that refused the secret may have closed already, and its reason is still to be read.
    await Promise.allSettled([
      control.send({ kind: "Hello", value: this.#granted ?? this.plan.port }),
    ]);
    const reply = await control.receive();
    if (!reply) throw new Failure("it closed without an answer; is it a bore server?");
    if (reply.kind === "Challenge") throw new Failure("it requires a secret", BAD_SECRET);
    if (reply.kind === "Error") {
      const code = /secret/.test(reply.value) ? BAD_SECRET : REFUSED;
      throw new Failure(`server error: ${reply.value}`, code);
    }
    if (reply.kind !== "Hello") throw new Failure(`it answered with ${reply.kind}`, "EPROTO");
    const [host, port] = [this.plan.server.host, this.#granted = reply.value];
    const [target, address] = [
      formatAddress(this.plan.target),
      formatSocketAddress({ host, port }),
    ];
    if (this.#route) this.#route.listen = address;
    const fields = { target, address, host, port, protocol: "TCP" };
    this.service.reporter.event("exposed", `Exposed ${target} at ${address}`, fields);
  }

  /** Resolves when the control connection is over. The visitors that it brought live on. */
  async #follow(control: Messages): Promise<void> {
    const { reporter, stopping } = this.service;
    let failure: unknown;
    try {
      const next = () => withDeadline(SILENCE_MS, stopping, () => control.receive());
      for (let message; (message = await next());) {
        if (message.kind === "Connection") this.#fetch(message.value);
        if (message.kind === "Error") this.#warn(`server error: ${message.value}`);
      }
    } catch (error) {
      failure = error;
    }
    control.wire.close();
    if (stopping.aborted) return;
    const why = failure === undefined ? "the server closed it" : causeOf(failure);
    const lost = `lost the tunnel at ${this.#serverName}: ${why}`;
    if (this.plan.reconnects) return reporter.warn(`${lost}; reconnecting`);
    if (failure === undefined) reporter.warn(lost);
    else this.service.fail(new Failure(lost));
    this.service.stop();
  }

  async #fetch(id: string): Promise<void> {
    if (this.#fetching >= MAX_FETCHING) {
      return this.#warn(`passed over a visitor: ${MAX_FETCHING} are waiting already`);
    }
    this.#fetching++;
    try {
      const messages = await this.#connect((each) => each.send({ kind: "Accept", value: id }));
      await this.#visitors.put(wireEndpoint(messages.rest(), "bore"));
    } catch (error) {
      if (this.service.stopping.aborted) return;
      this.#warn(failedTo(`fetch a visitor from ${this.#serverName}`, error).message);
    } finally {
      this.#fetching--;
    }
  }
}
