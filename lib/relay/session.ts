// One client's tunnel at the relay, from its grants to its end, with a route for each service.
import { formatSocketAddress } from "../base/endpoint.ts";
import { causeOf, codeOf, Failure } from "../base/errors.ts";
import { formatDuration } from "../base/text.ts";
import { onAbort } from "../base/time.ts";
import type { Wire } from "../base/wire.ts";
import type { Route } from "../engine/route.ts";
import type { RouteTable } from "../engine/route_table.ts";
import type { Runtime } from "../engine/runtime.ts";
import type { Address } from "../net/address/address.ts";
import type { Proven, Refusal, Start } from "../tunnel/link/handshake.ts";
import { randomBytes } from "../tunnel/link/token.ts";
import type { Channel } from "../tunnel/mux/channel.ts";
import { Tunnel } from "../tunnel/mux/tunnel.ts";
import { type Frame, MAX_DATA_LINKS, type Notice, TUNNEL_KEY_BYTES } from "../tunnel/protocol.ts";
import { type Hosted, HostedSource, HostedTarget } from "./hosted.ts";
import type { RelaySettings } from "./settings.ts";
import type { Account } from "./users/account.ts";

/** A client that has proved itself. */
export interface Caller extends Proven {
  readonly account: Account;
  /** Where it came in. */
  readonly listen: Address;
}

/** What the tunnels of one relay share. */
export interface RelayContext {
  readonly settings: RelaySettings;
  readonly runtime: Runtime;
  readonly table: RouteTable;
}

/** The least time for which a port or a name is kept, however soon its visitors are reset. */
const [KEEP_AFTER_SILENCE_MS, KEEP_AFTER_CLOSE_MS] = [60_000, 2_000];

const isSilence = (cause: unknown) => codeOf(cause) === "ETIMEDOUT";

/** As status lines name a client. */
export function clientName(address: string, { name }: Account): string {
  return name === undefined ? address : `${name} at ${address}`;
}

let lastId = 0;

export class TunnelSession {
  readonly id = ++lastId;
  readonly openedAt = Date.now();
  readonly key = randomBytes(TUNNEL_KEY_BYTES);
  readonly tunnel: Tunnel;
  readonly account: Account;
  /** One for each of `hosted`, once it is being served. */
  readonly routes: Route[] = [];
  /** Why the relay ended it, if it did. */
  dismissal?: Refusal;
  /** As status lines name it. It keeps the client's first address. */
  readonly name: string;
  readonly #client: string;
  #loss?: { cause: unknown; hold: number };

  /** Takes over the wire, and sends the grants. */
  constructor(
    readonly context: RelayContext,
    wire: Wire,
    start: Start,
    readonly caller: Caller,
    readonly hosted: readonly Hosted[],
  ) {
    const { holdAfterSilence, holdAfterClose } = context.settings;
    this.account = caller.account;
    this.#client = formatSocketAddress(wire.remote);
    const labels = hosted.map(({ label }) => label).join(", ");
    this.name = `${labels} for ${clientName(this.#client, this.account)}`;
    const dataLinks = Math.min(start.dataLinks, MAX_DATA_LINKS);
    const terms = caller.revision > 1
      ? { tunnelKey: this.key, dataLinks, holdAfterSilence, holdAfterClose }
      : undefined;
    const answers: Frame[] = hosted.flatMap(({ grant }) => grant ?? []);
    if (terms) answers.push({ kind: "ready", ...terms });
    this.tunnel = new Tunnel(wire, {
      datagrams: start.requests.map((request) => "datagrams" in request && request.datagrams),
      roundTrip: caller.roundTrip,
      terms,
      onChannel: hosted[0].onChannel &&
        ((channel: Channel) => hosted[channel.visit.service ?? 0].onChannel!(channel)),
      onInterrupted: (lost, cause) => this.#noteLoss(lost, cause),
    }, answers);
  }

  /** Where the client is now. */
  get client(): string {
    return formatSocketAddress(this.tunnel.remote);
  }

  /** Ends it now, with its visitors, and frees its ports and names. */
  dismiss(why: Refusal): void {
    this.dismissal ??= why;
    this.tunnel.abort(why);
    for (const { claim } of this.hosted) claim.drop();
  }

  /** Resolves once it is closed, with every visitor done. */
  async serve(): Promise<void> {
    const { tunnel, context: { runtime, table } } = this;
    this.#report("tunnel-opened", "Opened");
    const withdraw = onAbort(runtime.stopping, () => tunnel.sayGoodbye());
    const sources = await Promise.all(this.hosted.map((each, at) => this.#open(each, at)));
    const failure = await tunnel.retired;
    withdraw();
    for (const route of this.routes) table.remove(route);
    const waited = this.#loss?.cause === failure ? this.#loss?.hold : undefined;
    const keep = isSilence(failure) ? KEEP_AFTER_SILENCE_MS : KEEP_AFTER_CLOSE_MS;
    for (const { claim } of this.hosted) claim.release(failure ? keep - (waited ?? 0) : 0);
    if (!failure) this.#report("tunnel-closed", "Closed");
    else if (this.dismissal) this.#report("tunnel-dismissed", "Ended", `: ${failure.message}`);
    else if (waited === undefined) {
      this.#warn(`lost the tunnel on ${this.name}: ${causeOf(failure)}`);
    } else if (waited > 0) this.#warn(`gave up on the tunnel on ${this.name}`);
    await Promise.all(sources.map(({ served }) => served));
    await tunnel.close();
  }

  async #open(hosted: Hosted, service: number): Promise<HostedSource> {
    const { tunnel, context: { runtime, table, settings: { faults } } } = this;
    const { claim, routeName: name, address, kind } = hosted;
    claim.presence = tunnel;
    onAbort(
      claim.replacement.signal,
      () => tunnel.abort(new Failure("it came back on a new connection")),
    );
    const carriage = { tunnel, service, tell: (notice: Notice) => this.#tell(notice) };
    const client = clientName(this.#client, this.account);
    const [from, to] = kind === "reach" ? [client, address] : [address, client];
    const [source, target] = [
      new HostedSource(hosted, from),
      new HostedTarget(hosted, carriage, [to]),
    ];
    hosted.start?.(carriage);
    try {
      this.routes[service] = await table.add(runtime, { name, source, target, faults });
    } catch (error) {
      tunnel.abort(error);
    }
    return source;
  }

  #tell(notice: Notice): void {
    if (this.caller.revision >= 3) this.tunnel.outbox.send({ kind: "notice", ...notice });
  }

  #noteLoss(lost: Wire, cause: unknown): number {
    const { holdAfterSilence, holdAfterReset, holdAfterClose } = this.context.settings;
    lost.close();
    const afterEnd = codeOf(cause) === "ECONNRESET" ? holdAfterReset : holdAfterClose;
    const { hold } = this.#loss = { cause, hold: isSilence(cause) ? holdAfterSilence : afterEnd };
    const wait = hold > 0 ? `; its visitors wait for ${formatDuration(hold)}` : "";
    this.#warn(`lost the tunnel on ${this.name}: ${causeOf(cause)}${wait}`);
    return hold;
  }

  #report(event: string, verb: string, more = ""): void {
    const [client, user] = [this.#client, this.account.name];
    for (const { label, fields } of this.hosted) {
      const message = `${verb} ${label} for ${clientName(client, this.account)}${more}`;
      this.context.runtime.reporter.event(event, message, { ...fields, client, user });
    }
  }

  #warn(message: string): void {
    const fields = { ...this.hosted[0].fields, client: this.#client, user: this.account.name };
    this.context.runtime.reporter.warn(message, fields);
  }
}
