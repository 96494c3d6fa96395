// The relay's public ports: who has which.
import type { Listener } from "../base/endpoint.ts";
import { causeOf, codeOf } from "../base/errors.ts";
import { onAbort, sleep } from "../base/time.ts";
import type { Network } from "../net/network.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import type { Request } from "../tunnel/protocol.ts";
import type { Claim, Claims } from "./claims.ts";
import type { Account } from "./users/account.ts";
import type { Roster } from "./users/roster.ts";

/** Ports that other programs hold are passed over, up to this many. */
const MAX_TRIES = 200;
/** The runtime lets go of a closed listener's port a moment later. */
const RELEASE_PAUSES_MS = [2, 20, 100];

type Transport = "tcp" | "udp";

/** Sorted ports as `22,8000-8010`. */
export function formatPorts(ports: readonly number[]): string {
  return ports.map((port, at) => {
    const [follows, leads] = [ports[at - 1] === port - 1, ports[at + 1] === port + 1];
    return follows ? (leads ? "" : `-${port}`) : `${at > 0 ? "," : ""}${port}`;
  }).join("");
}

/** From a random start, so that after a restart a newcomer seldom gets a returning client's. */
function* fromRandomStart(ports: readonly number[]): Generator<number> {
  const start = Math.floor(Math.random() * ports.length);
  for (let at = 0; at < ports.length; at++) yield ports[(start + at) % ports.length];
}

export class PublicPorts {
  /** `allowed` is sorted. A user's own ports need not be among them. */
  constructor(
    readonly allowed: readonly number[],
    readonly host: string,
    readonly network: Network,
    readonly claims: Claims,
    readonly roster: Roster,
  ) {}

  /**
   * Opens the port that was asked for, or the one that an `earlier` claim held, or any. It is closed
   * when the claim is released. Throws a `Refusal` that says why not.
   */
  async lease({ datagrams, port, orAny }: Request, claim: Claim, earlier = ""): Promise<Listener> {
    const transport = datagrams ? "udp" : "tcp";
    const [earlierTransport, earlierPort] = earlier.split(" ");
    const held = earlierTransport === transport ? Number(earlierPort) : 0;
    const wanted = orAny ? held || port : port || held;
    const isWorthTrying = wanted && !this.claims.holderOf(`${transport} ${wanted}`);
    const exactly = () => this.#openExactly(claim, transport, wanted);
    const any = () => this.#openAny(claim, transport);
    const listener =
      await (port && !orAny ? exactly() : isWorthTrying ? exactly().catch(any) : any());
    onAbort(claim.released, () => listener.close());
    claim.check = () => this.#check(claim.account, listener.addresses[0].port!);
    return listener;
  }

  #check(account: Account, port: number): void {
    const owner = this.roster.ownerOfPort(port);
    if (owner && owner !== account) {
      throw new Refusal("forbidden", `port ${port} is reserved for another user`);
    }
    if (!owner && !this.allowed.includes(port)) {
      const ports = formatPorts(this.allowed);
      throw new Refusal("forbidden", `port ${port} is not allowed; its --ports are ${ports}`);
    }
  }

  /** The port is assigned before the first wait, so that two requests cannot meet on it. */
  #open(claim: Claim, transport: Transport, port: number): Promise<Listener> {
    this.claims.assign(claim, `${transport} ${port}`);
    return this.network.listen({ transport, host: this.host, port });
  }

  async #openExactly(claim: Claim, transport: Transport, port: number): Promise<Listener> {
    this.#check(claim.account, port);
    for (let holder; (holder = this.claims.holderOf(`${transport} ${port}`));) {
      await holder.contest(`port ${port}`);
    }
    for (let tries = 0;; tries++) {
      try {
        return await this.#open(claim, transport, port);
      } catch (error) {
        if (codeOf(error) !== "EADDRINUSE" || tries === RELEASE_PAUSES_MS.length) {
          throw refusalFor(error);
        }
        await sleep(RELEASE_PAUSES_MS[tries]);
      }
    }
  }

  /** The user's own ports come last, since they are there to be asked for by number. */
  *#candidates({ user }: Account): Generator<number> {
    yield* fromRandomStart(this.allowed).filter((port) => !this.roster.ownerOfPort(port));
    yield* fromRandomStart(user.ports);
  }

  async #openAny(claim: Claim, transport: Transport): Promise<Listener> {
    let tries = 0;
    for (const port of this.#candidates(claim.account)) {
      if (this.claims.holderOf(`${transport} ${port}`)) continue;
      try {
        return await this.#open(claim, transport, port);
      } catch (error) {
        if (!/^(EADDRINUSE|EACCES)$/.test(codeOf(error) ?? "")) throw refusalFor(error);
        if (++tries === MAX_TRIES) break;
      }
    }
    const isAwaited = this.claims.all.some(({ isAway, holds }) =>
      isAway && holds?.startsWith(transport)
    );
    const text = `no port is free among its --ports ${formatPorts(this.allowed)}`;
    throw new Refusal(isAwaited ? "held" : "full", text);
  }
}

function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const reason = codeOf(error) === "EACCES" ? "forbidden" : "taken";
  return new Refusal(reason, `it ${causeOf(error)}`);
}
