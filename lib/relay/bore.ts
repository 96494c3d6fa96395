// `netrex relay --bore`. A client keeps one control connection, on which it hears of each visitor,
// and opens another connection to carry that visitor.
import { type Endpoint, formatSocketAddress, type Listener } from "../base/endpoint.ts";
import { causeOf, Failure, ignore } from "../base/errors.ts";
import { formatDuration } from "../base/text.ts";
import { onAbort, sleep, withDeadline } from "../base/time.ts";
import { type Wire, wireEndpoint } from "../base/wire.ts";
import type { Address } from "../net/address/address.ts";
import { closingOnFailure, handshaking } from "../net/handshake.ts";
import { Network } from "../net/network.ts";
import type { NetSettings } from "../net/settings.ts";
import { ClientLimit, clientsThatFit } from "../engine/client_limit.ts";
import { reportListening } from "../engine/events.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import { randomBytes } from "../tunnel/link/token.ts";
import { type Claim, Claims } from "./claims.ts";
import { PublicPorts } from "./ports.ts";
import { Account, sharing } from "./users/account.ts";
import { Roster } from "./users/roster.ts";
import {
  ACCEPT_MS,
  Authenticator,
  HEARTBEAT_MS,
  type Message,
  Messages,
  SILENCE_MS,
} from "../tunnel/bore/protocol.ts";
import type { Route } from "../engine/route.ts";
import type { FaultSpec } from "../engine/route_faults.ts";
import type { RouteTable } from "../engine/route_table.ts";
import type { Runtime } from "../engine/runtime.ts";

export interface BoreServerPlan {
  readonly listen: Address;
  /** Where the public ports listen. */
  readonly bind: string;
  readonly ports: readonly number[];
  readonly net: NetSettings;
  readonly faults: readonly FaultSpec[];
  readonly secret?: string;
  readonly maxVisitors: number;
}

/** A connection that has logged in and said what it is for. */
interface Arrival {
  readonly messages: Messages;
  readonly purpose: Message;
  reset(): void;
}

/** In bore's words, which its client prints and scripts may look for. */
function refusalText(error: unknown): string {
  const cause = causeOf(error);
  if (/permission denied/.test(cause)) return "permission denied";
  const reason = error instanceof Refusal ? error.reason : undefined;
  if (reason === "forbidden") return "client port number not in allowed range";
  if (reason === "full") return "failed to find an available port";
  return /in use|taken/.test(cause) ? "port already in use" : "failed to bind to port";
}

export class BoreServer {
  /** Visitors whom a client has yet to fetch, by the id that only that client was told. */
  readonly #waiting = new Map<string, (wire: Wire) => void>();
  readonly #network: Network;
  readonly #ports: PublicPorts;
  readonly #everyone = new Account(sharing(""));
  #authenticator?: Authenticator;

  constructor(
    readonly plan: BoreServerPlan,
    readonly runtime: Runtime,
    readonly table: RouteTable,
  ) {
    this.#network = new Network(plan.net);
    this.#ports = new PublicPorts(plan.ports, plan.bind, this.#network, new Claims(), new Roster());
  }

  /** Resolves once clients can connect. Each port that one asks for becomes a route. */
  async open(): Promise<void> {
    const { secret } = this.plan;
    if (secret !== undefined) this.#authenticator = await Authenticator.from(secret);
    const { reporter, stopping } = this.runtime;
    const wires = await this.#network.listenForWires(this.plan.listen);
    const greet = (wire: Wire, signal: AbortSignal) =>
      closingOnFailure(wire, signal, () => this.#greet(new Messages(wire)));
    const arrivals = handshaking(wires, "bore", reporter, greet);
    onAbort(stopping, () => arrivals.close());
    reportListening(reporter, arrivals);
    this.runtime.own(this.#welcome(arrivals));
  }

  async #welcome(arrivals: Listener<Arrival>): Promise<void> {
    await this.runtime.started;
    for (let arrival; (arrival = await arrivals.accept());) {
      const { messages, purpose } = arrival;
      if (purpose.kind === "Accept") this.#deliver(purpose.value, messages);
      if (purpose.kind === "Hello") this.runtime.own(this.#serve(messages, purpose.value));
    }
  }

  async #greet(messages: Messages): Promise<Arrival> {
    const next = async () => {
      const message = await messages.receive();
      if (!message) throw new Failure("it closed before it had asked for anything", "ENODATA");
      return message;
    };
    if (this.#authenticator) {
      const challenge = crypto.randomUUID();
      await messages.send({ kind: "Challenge", value: challenge });
      const reply = await next();
      const error = reply.kind !== "Authenticate"
        ? "server requires secret, but no secret was provided"
        : !await this.#authenticator.verify(challenge, reply.value) && "invalid secret";
      if (error) {
        await messages.send({ kind: "Error", value: error }).catch(ignore);
        throw new Failure(error);
      }
    }
    const purpose = await next();
    if (purpose.kind !== "Hello" && purpose.kind !== "Accept") {
      throw new Failure(`it sent ${purpose.kind} in place of Hello or Accept`);
    }
    return { messages, purpose, reset: () => messages.wire.reset() };
  }

  #deliver(id: string, messages: Messages): void {
    const take = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (take) return take(messages.rest());
    this.runtime.warn(
      `${formatSocketAddress(messages.wire.remote)} came for a visitor who is not waiting`,
    );
    messages.wire.reset();
  }

  async #serve(control: Messages, port: number): Promise<void> {
    const { reporter, stopping } = this.runtime;
    const client = formatSocketAddress(control.wire.remote);
    const maxVisitors = Math.min(this.plan.maxVisitors, clientsThatFit(2));
    let claim: Claim | undefined, listener: Listener;
    try {
      // The protocol has no way to know a client again, so each is a new owner.
      const request = { clientKey: randomBytes(16), datagrams: false, port, maxVisitors };
      [claim] = this.#ports.claims.stake(this.#everyone, request.clientKey);
      listener = await this.#ports.lease(request, claim);
    } catch (error) {
      claim?.drop();
      this.runtime.warn(`refused a tunnel for ${client}: ${causeOf(error)}`);
      await control.send({ kind: "Error", value: refusalText(error) }).catch(ignore);
      return control.wire.close();
    }
    port = listener.addresses[0].port!;
    const fields = { client, port };
    reporter.event("tunnel-opened", `Opened port ${port} for ${client}`, fields);
    const ending = new AbortController();
    const end = (reason: unknown) => ending.abort(reason);
    const withdraw = onAbort(stopping, () => end(new Failure("the relay is stopping")));
    onAbort(ending.signal, () => {
      withdraw();
      claim.drop();
      control.wire.close();
      const message = `Closed port ${port} of ${client}: ${causeOf(ending.signal.reason)}`;
      reporter.event("tunnel-closed", message, fields);
    });
    control.send({ kind: "Hello", value: port }).catch(end);
    keepAlive(control, ending.signal).catch(end);
    // A client says nothing more here.
    control.receive().then((message) => {
      end(new Failure(message ? `it sent ${message.kind} out of turn` : "its client left"));
    }, end);
    let served: Promise<void> | undefined;
    const route = await this.table.add(this.runtime, {
      name: `port-${port}`,
      faults: this.plan.faults,
      source: {
        address: formatSocketAddress(listener.addresses[0]),
        bound: listener.addresses,
        staysOpen: true,
        open: (route) => void (served = route.accept(listener, new ClientLimit(maxVisitors))),
      },
      target: {
        addresses: [client],
        serve: (visitor: Endpoint, route: Route) =>
          route.link(visitor, () => this.#fetch(visitor, control, ending.signal)),
      },
    }).catch(end);
    await served;
    if (route) this.table.remove(route);
  }

  /** Announces a visitor, and gives the connection that the client opens for it. */
  async #fetch(visitor: Endpoint, control: Messages, ending: AbortSignal): Promise<Endpoint> {
    const id = crypto.randomUUID();
    const announce = () =>
      new Promise<Wire>((resolve, reject) => {
        this.#waiting.set(id, resolve);
        control.send({ kind: "Connection", value: id }).catch(reject);
      });
    try {
      const wire = await withDeadline(ACCEPT_MS, ending, announce, (late) => late.reset());
      return wireEndpoint(wire, "bore");
    } catch (error) {
      const who = formatSocketAddress(visitor.remote);
      throw new Failure(`the tunnel's client did not fetch ${who}: ${causeOf(error)}`);
    } finally {
      this.#waiting.delete(id);
    }
  }
}

/** Rejects when the client stops acknowledging, which TCP would take many minutes to report. */
async function keepAlive(control: Messages, ending: AbortSignal): Promise<void> {
  let [acknowledged, silentBeats] = [0, 0];
  while (!ending.aborted) {
    silentBeats = control.acknowledged > acknowledged ? 0 : silentBeats + 1;
    acknowledged = control.acknowledged;
    if (silentBeats * HEARTBEAT_MS > SILENCE_MS) {
      throw new Failure(`its client was silent for ${formatDuration(SILENCE_MS)}`);
    }
    // A send that fails or stalls shows as silence, or in the read.
    control.send({ kind: "Heartbeat" }).catch(ignore);
    await sleep(HEARTBEAT_MS, ending);
  }
}
