// The relay's tunnels: how each one starts, gains links and is resumed, and who may end it.
import type { Wire } from "../base/wire.ts";
import { clientsThatFit } from "../engine/client_limit.ts";
import { type Purpose, Refusal, type Start } from "../tunnel/link/handshake.ts";
import { MAX_TUNNELS } from "../tunnel/protocol.ts";
import type { Hosted } from "./hosted.ts";
import type { Services } from "./services.ts";
import { type Caller, type RelayContext, TunnelSession } from "./session.ts";
import type { Account } from "./users/account.ts";

const MAX_RELAY_DATA_LINKS = 1_024;

export const mostDataLinks = (): number => Math.min(MAX_RELAY_DATA_LINKS, clientsThatFit(8));

export class Tunnels {
  readonly #byKey = new Map<string, TunnelSession>();
  /** By tunnel key, so that a client which comes to resume hears why it should not. */
  readonly #dismissals = new Map<string, { account: Account; why: Refusal }>();
  readonly #mostDataLinks = mostDataLinks();

  constructor(readonly context: RelayContext, readonly services: Services) {}

  get all(): TunnelSession[] {
    return [...this.#byKey.values()];
  }

  /** Takes over the wire, unless it throws a `Refusal`. A new tunnel is served to its end. */
  async take(wire: Wire, purpose: Purpose, caller: Caller): Promise<void> {
    caller.account.refuseIfRemoved();
    if (purpose.kind === "start") return await this.#host(wire, purpose, caller);
    const key = purpose.tunnelKey.toHex();
    const dismissal = this.#dismissals.get(key);
    if (dismissal?.account === caller.account) throw dismissal.why;
    const session = this.#byKey.get(key);
    const isThere = session?.account === caller.account &&
      (purpose.kind === "resume"
        ? session.tunnel.canResume(purpose.received)
        : !session.tunnel.isAway);
    if (!isThere) throw new Refusal("gone", "it no longer has that tunnel");
    if (purpose.kind === "join") return this.#join(wire, session);
    session.tunnel.resume(wire, purpose.received, true);
    const { name, client, account: { name: user } } = session;
    const message = `Resumed the tunnel on ${name}, now from ${client}`;
    this.context.runtime.reporter.event("tunnel-resumed", message, { client, user });
  }

  disconnect(session: TunnelSession): void {
    this.#dismiss(session, new Refusal("forbidden", "its operator disconnected this tunnel"));
  }

  /** Its client is told `why` when it connects again, and gives up. */
  #dismiss(session: TunnelSession, why: Refusal): void {
    this.#dismissals.set(session.key.toHex(), { account: session.account, why });
    if (this.#dismissals.size > MAX_TUNNELS) {
      this.#dismissals.delete(this.#dismissals.keys().next().value!);
    }
    session.dismiss(why);
  }

  /** Ends all that the users file no longer allows. */
  review(): void {
    for (const session of this.all) {
      const objection = objectionTo(session.hosted);
      if (objection) this.#dismiss(session, objection);
    }
    for (const claim of this.services.names.claims.all) if (claim.objection) claim.drop();
  }

  #join(wire: Wire, { tunnel, account }: TunnelSession): void {
    const count = (sessions: TunnelSession[]) =>
      sessions.reduce((sum, each) => sum + each.tunnel.dataLinks.size, 0);
    const isFull = tunnel.dataLinks.size >= tunnel.dataLinks.most ||
      count(this.all) >= this.#mostDataLinks ||
      count(this.all.filter((each) => each.account === account)) >= account.most("data links");
    if (isFull) throw new Refusal("full", "it has no room for another data link");
    tunnel.join(wire, true);
  }

  async #host(wire: Wire, start: Start, caller: Caller): Promise<void> {
    const { account, listen } = caller;
    const hosted: Hosted[] = [];
    try {
      for (const request of start.requests) {
        hosted.push(await this.services.lease(request, account, listen));
      }
      // The users file may have changed while a port was being opened.
      const objection = objectionTo(hosted);
      if (objection) throw objection;
      if (this.context.runtime.stopping.aborted) throw new Refusal("held", "it is stopping");
      if (this.#byKey.size >= MAX_TUNNELS) {
        throw new Refusal("full", `it has ${MAX_TUNNELS} tunnels, which is its limit`);
      }
      // One that this replaces may still be closing, so there is room for as many again.
      if (
        this.all.filter((each) => each.account === account).length >= 2 * account.most("services")
      ) {
        throw new Refusal("held", `${account.name} has too many tunnels that are still closing`);
      }
    } catch (error) {
      for (const { claim } of hosted) claim.drop();
      throw error;
    }
    const session = new TunnelSession(this.context, wire, start, caller, hosted);
    this.#byKey.set(session.key.toHex(), session);
    await session.serve();
    this.#byKey.delete(session.key.toHex());
    for (const { connections: { traffic } } of session.routes.filter(Boolean)) {
      account.pastBytes.up += traffic.sentUp;
      account.pastBytes.down += traffic.sentDown;
    }
  }
}

function objectionTo(hosted: readonly Hosted[]): Refusal | undefined {
  return hosted.values().map(({ claim }) => claim.objection).find(Boolean);
}
