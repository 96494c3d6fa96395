// The relay's tunnels: how each one starts, gains links, is resumed and ends.
import { causeOf, codeOf, Failure } from "../base/errors.ts";
import { formatDuration } from "../base/text.ts";
import { onAbort } from "../base/time.ts";
import type { Wire } from "../base/wire.ts";
import type { Address } from "../net/address/address.ts";
import { clientsThatFit } from "../engine/client_limit.ts";
import type { Service } from "../session/service.ts";
import { type Proven, type Purpose, Refusal, type Start } from "../tunnel/link/handshake.ts";
import { randomBytes } from "../tunnel/link/token.ts";
import type { Channel } from "../tunnel/mux/channel.ts";
import { Tunnel } from "../tunnel/mux/tunnel.ts";
import { type Frame, MAX_DATA_LINKS, type Terms, TUNNEL_KEY_BYTES } from "../tunnel/protocol.ts";
import { MAX_TUNNELS } from "./claims.ts";
import type { Hosted } from "./hosted.ts";
import type { Services } from "./services.ts";

export interface TunnelsPlan extends Pick<Terms, "holdAfterSilence" | "holdAfterClose"> {
  readonly holdAfterReset: number;
}

/** A client that has proved itself. */
export interface Caller extends Proven {
  readonly client: string;
  /** Where it came in. */
  readonly listen: Address;
}

/** The least time for which a port or a name is kept, however soon its visitors are reset. */
const [KEEP_AFTER_SILENCE_MS, KEEP_AFTER_CLOSE_MS] = [60_000, 2_000];
const MAX_RELAY_DATA_LINKS = 1_024;

const isSilence = (cause: unknown) => codeOf(cause) === "ETIMEDOUT";

export class Tunnels {
  readonly #byKey = new Map<string, { tunnel: Tunnel; name: string }>();
  readonly #mostDataLinks = Math.min(MAX_RELAY_DATA_LINKS, clientsThatFit(8));

  constructor(readonly plan: TunnelsPlan, readonly service: Service, readonly services: Services) {}

  /** Takes over the wire, unless it throws a `Refusal`. A new tunnel is served to its end. */
  async take(wire: Wire, purpose: Purpose, caller: Caller): Promise<void> {
    if (purpose.kind === "start") return await this.#host(wire, purpose, caller);
    const { tunnel, name } = this.#byKey.get(purpose.tunnelKey.toHex()) ?? {};
    const isThere = purpose.kind === "resume"
      ? tunnel?.canResume(purpose.received)
      : tunnel?.isAway === false;
    if (!tunnel || !isThere) throw new Refusal("gone", "it no longer has that tunnel");
    if (purpose.kind === "resume") {
      const { client } = caller;
      tunnel.resume(wire, purpose.received, true);
      const message = `Resumed the tunnel on ${name}, now from ${client}`;
      return this.service.reporter.event("tunnel-resumed", message, { client });
    }
    const inAll = this.#byKey.values().reduce((sum, each) => sum + each.tunnel.dataLinks.size, 0);
    if (inAll >= this.#mostDataLinks || tunnel.dataLinks.size >= tunnel.dataLinks.most) {
      throw new Refusal("full", "it has no room for another data link");
    }
    tunnel.join(wire, true);
  }

  #holdAfter(cause: unknown): number {
    const { holdAfterSilence, holdAfterReset, holdAfterClose } = this.plan;
    if (isSilence(cause)) return holdAfterSilence;
    return codeOf(cause) === "ECONNRESET" ? holdAfterReset : holdAfterClose;
  }

  async #lease({ requests }: Start, listen: Address): Promise<Hosted[]> {
    const hosted: Hosted[] = [];
    try {
      for (const request of requests) hosted.push(await this.services.lease(request, listen));
      if (this.#byKey.size < MAX_TUNNELS) return hosted;
      throw new Refusal("full", `it has ${MAX_TUNNELS} tunnels, which is its limit`);
    } catch (error) {
      for (const { holding } of hosted) holding.release(0);
      throw error;
    }
  }

  async #host(wire: Wire, start: Start, caller: Caller): Promise<void> {
    const { plan: { holdAfterSilence, holdAfterClose }, service: { reporter, stopping } } = this;
    const { client, revision, roundTrip } = caller;
    const hosted = await this.#lease(start, caller.listen);
    const name = `${hosted.map(({ label }) => label).join(", ")} for ${client}`;
    const fields = { ...hosted[0].fields, client };
    const report = (event: string, verb: string) =>
      hosted.forEach(({ label, fields }) =>
        reporter.event(event, `${verb} ${label} for ${client}`, { ...fields, client })
      );

    const tunnelKey = randomBytes(TUNNEL_KEY_BYTES);
    const dataLinks = Math.min(start.dataLinks, MAX_DATA_LINKS);
    const terms = revision > 1
      ? { tunnelKey, dataLinks, holdAfterSilence, holdAfterClose }
      : undefined;
    const answers: Frame[] = hosted.flatMap(({ grant }) => grant ?? []);
    if (terms) answers.push({ kind: "ready", ...terms });
    let loss: { cause: unknown; hold: number } | undefined;
    const onInterrupted = (lost: Wire, cause: unknown) => {
      lost.close();
      loss = { cause, hold: this.#holdAfter(cause) };
      const wait = loss.hold > 0 ? `; its visitors wait for ${formatDuration(loss.hold)}` : "";
      reporter.warn(`lost the tunnel on ${name}: ${causeOf(cause)}${wait}`, fields);
      return loss.hold;
    };
    const onChannel = hosted[0].onChannel &&
      ((channel: Channel) => hosted[channel.visit.service ?? 0].onChannel!(channel));
    const datagrams = start.requests.map((request) => "datagrams" in request && request.datagrams);
    const options = { datagrams, roundTrip, terms, onChannel, onInterrupted };
    const tunnel = new Tunnel(wire, options, answers);
    this.#byKey.set(tunnelKey.toHex(), { tunnel, name });
    report("tunnel-opened", "Opened");

    const serving = hosted.map((each, number) => {
      const { holding } = each;
      holding.heldBy(tunnel);
      onAbort(
        holding.replaced,
        () => tunnel.abort(new Failure("it came back on a new connection")),
      );
      return each.serve(tunnel, number);
    });
    const withdraw = onAbort(stopping, () => tunnel.sayGoodbye());
    const failure = await tunnel.retired;
    withdraw();
    const waited = loss && loss.cause === failure ? loss.hold : undefined;
    const keep = isSilence(failure) ? KEEP_AFTER_SILENCE_MS : KEEP_AFTER_CLOSE_MS;
    for (const { holding } of hosted) holding.release(failure ? keep - (waited ?? 0) : 0);
    if (!failure) report("tunnel-closed", "Closed");
    else if (waited === undefined) {
      reporter.warn(`lost the tunnel on ${name}: ${causeOf(failure)}`, fields);
    } else if (waited > 0) reporter.warn(`gave up on the tunnel on ${name}`, fields);
    if (failure) this.#byKey.delete(tunnelKey.toHex());
    await Promise.all(serving);
    await tunnel.close();
    this.#byKey.delete(tunnelKey.toHex());
  }
}
