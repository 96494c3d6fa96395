// `expose --bore`: the visitors of a port on a bore server.
import { type Endpoint, formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, Failure } from "../../base/errors.ts";
import { Inbox } from "../../base/inbox.ts";
import { throttledWarning } from "../../base/reporter.ts";
import { Backoff, withDeadline } from "../../base/time.ts";
import { wireEndpoint } from "../../base/wire.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { awaiting, closingOnFailure } from "../../net/handshake.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { Authenticator, Messages, SILENCE_MS } from "../../tunnel/bore/protocol.ts";
import { redial } from "../../base/redial.ts";
import type { ClientLimit } from "../client_limit.ts";
import type { Route, Source } from "../route.ts";
import type { Runtime } from "../runtime.ts";

export interface BoreClientPlan {
  /** The local service, as the user is told of it. */
  readonly targetName: string;
  readonly server: Address;
  readonly serverNet: NetSettings;
  /** Zero leaves it to the server. */
  readonly port: number;
  readonly reconnects: boolean;
  readonly secret?: string;
}

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 5_000];
/** Visitors whose connections are being opened, or wait for their turn. Any more are passed over. */
const MAX_FETCHING = 1_024;
/** The codes of errors that are the server's answer, and not a trouble on the way to it. */
const [BAD_SECRET, REFUSED] = ["EAUTH", "EREFUSED"];

export class BoreSource implements Source {
  readonly staysOpen = true;
  address: string;
  bound: readonly SocketAddress[] = [];
  readonly #visitors = new Inbox<Endpoint>(MAX_FETCHING, (visitor) => visitor.reset());
  readonly #serverNetwork: Network;
  readonly #serverName: string;
  readonly #warn: (message: string) => void;
  #fetching = 0;
  readonly #ready = Promise.withResolvers<void>();
  #runtime!: Runtime;
  #authenticator?: Authenticator;
  /** The public port, once one was granted. */
  #granted?: number;

  constructor(readonly plan: BoreClientPlan, readonly limit: ClientLimit) {
    this.#serverNetwork = new Network(plan.serverNet);
    this.address = this.#serverName = formatAddress(plan.server);
    this.#warn = throttledWarning(plan.serverNet.reporter);
  }

  async open(route: Route): Promise<void> {
    const [{ secret }, runtime] = [this.plan, this.#runtime = route.runtime];
    if (secret !== undefined) this.#authenticator = await Authenticator.from(secret);
    const [accept, close] = [() => this.#visitors.take(), () => this.#visitors.close()];
    route.accept({ protocol: "bore", addresses: [], accept, close }, this.limit);
    runtime.readyAfter(this.#ready.promise);
    runtime.own(runtime.started.then(() => this.#stayConnected()));
  }

  /** Resolves once stopped. Rejects at a final refusal. */
  async #stayConnected(): Promise<void> {
    const { reporter, stopping: signal } = this.#runtime;
    const backoff = new Backoff(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
    const pause = () => backoff.wait(signal);
    const onFailure = (error: unknown, isNews: boolean) => {
      const failure = failedTo(`open a tunnel at ${this.#serverName}`, error);
      if (this.#isFinal(codeOf(error))) throw failure;
      if (isNews) reporter.error(`${failure.message}; trying again`);
    };
    const open = () => this.#connect((messages) => this.#askForPort(messages));
    for (let control; (control = await redial(open, { signal, onFailure, pause })); await pause()) {
      const since = performance.now();
      await this.#follow(control);
      if (performance.now() - since > LONGEST_PAUSE_MS) backoff.reset();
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
    return withDeadline(serverNet.connectTimeout, this.#runtime.stopping, attempt, discard);
  }

  async #logIn(messages: Messages): Promise<void> {
    if (!this.#authenticator) return;
    const message = await messages.receive();
    if (message?.kind !== "Challenge") throw new Failure("it sent no challenge; has it a secret?");
    const value = await this.#authenticator.answer(message.value);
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
      this.plan.targetName,
      formatSocketAddress({ host, port }),
    ];
    [this.address, this.bound] = [address, [{ host, port }]];
    this.#ready.resolve();
    const fields = { target, address, host, port, protocol: "TCP" };
    this.#runtime.reporter.event("exposed", `Exposed ${target} at ${address}`, fields);
  }

  /** Resolves when the control connection is over. The visitors that it brought live on. */
  async #follow(control: Messages): Promise<void> {
    const { reporter, stopping } = this.#runtime;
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
    else this.#runtime.fail(new Failure(lost));
    this.#runtime.stop();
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
      if (this.#runtime.stopping.aborted) return;
      this.#warn(failedTo(`fetch a visitor from ${this.#serverName}`, error).message);
    } finally {
      this.#fetching--;
    }
  }
}
