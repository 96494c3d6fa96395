// The relay's public ports: who has which.
import type { Listener } from "../base/endpoint.ts";
import { causeOf, codeOf } from "../base/errors.ts";
import { sleep } from "../base/time.ts";
import type { Network } from "../net/network.ts";
import { Refusal } from "../tunnel/link/handshake.ts";
import type { Request } from "../tunnel/protocol.ts";
import { type Claim, Claims, type Holding } from "./claims.ts";

/** Ports that other programs hold are passed over, up to this many. */
const MAX_TRIES = 200;
/** The runtime lets go of a closed listener's port a moment later. */
const RELEASE_PAUSES_MS = [2, 20, 100];

export interface Lease extends Holding {
  readonly port: number;
  readonly listener: Listener;
}

interface PublicPort {
  readonly datagrams: boolean;
  port: number;
}

/** Sorted ports as `22,8000-8010`. */
export function formatPorts(ports: readonly number[]): string {
  return ports.map((port, at) => {
    const [follows, leads] = [ports[at - 1] === port - 1, ports[at + 1] === port + 1];
    return follows ? (leads ? "" : `-${port}`) : `${at > 0 ? "," : ""}${port}`;
  }).join("");
}

export class PublicPorts {
  readonly #claims = new Claims<PublicPort>("tunnels");

  /** `allowed` is sorted. */
  constructor(
    readonly allowed: readonly number[],
    readonly host: string,
    readonly network: Network,
  ) {}

  /** Opens the port that was asked for, or any. Throws a `Refusal` that says why not. */
  async lease({ clientKey, datagrams, port }: Request): Promise<Lease> {
    const [claim, earlier] = this.#claims.stake(clientKey, { datagrams, port: 0 });
    try {
      const wanted = port || earlier?.port;
      const listener = await (wanted ? this.#openExactly(claim, wanted) : this.#openAny(claim));
      return { port: claim.address.port, listener, ...claim.holding(() => listener.close()) };
    } catch (error) {
      claim.drop();
      throw error;
    }
  }

  #holderOf(port: number, datagrams: boolean): Claim<PublicPort> | undefined {
    return this.#claims.find(({ address }) =>
      address.port === port && address.datagrams === datagrams
    );
  }

  /** The claim is staked before the first wait, so that two requests cannot meet on one port. */
  #open(claim: Claim<PublicPort>, port: number): Promise<Listener> {
    claim.address.port = port;
    return this.network.listen({
      transport: claim.address.datagrams ? "udp" : "tcp",
      host: this.host,
      port,
    });
  }

  async #openExactly(claim: Claim<PublicPort>, port: number): Promise<Listener> {
    if (!this.allowed.includes(port)) {
      const ports = formatPorts(this.allowed);
      throw new Refusal("forbidden", `port ${port} is not allowed; its --ports are ${ports}`);
    }
    for (let holder; (holder = this.#holderOf(port, claim.address.datagrams));) {
      await holder.contest(`port ${port}`);
    }
    for (let tries = 0;; tries++) {
      try {
        return await this.#open(claim, port);
      } catch (error) {
        if (codeOf(error) !== "EADDRINUSE" || tries === RELEASE_PAUSES_MS.length) {
          throw refusalFor(error);
        }
        await sleep(RELEASE_PAUSES_MS[tries]);
      }
    }
  }

  /** From a random start, so that after a restart a newcomer seldom gets a returning client's. */
  async #openAny(claim: Claim<PublicPort>): Promise<Listener> {
    const { allowed } = this;
    const start = Math.floor(Math.random() * allowed.length);
    for (let [at, tries] = [0, 0]; at < allowed.length && tries < MAX_TRIES; at++) {
      const port = allowed[(start + at) % allowed.length];
      if (this.#holderOf(port, claim.address.datagrams)) continue;
      try {
        return await this.#open(claim, port);
      } catch (error) {
        if (!/^(EADDRINUSE|EACCES)$/.test(codeOf(error) ?? "")) throw refusalFor(error);
        tries++;
      }
    }
    const awaited = this.#claims.find(({ isAway }) => isAway);
    const text = `no port is free among its --ports ${formatPorts(allowed)}`;
    throw new Refusal(awaited ? "held" : "full", text);
  }
}

function refusalFor(error: unknown): Refusal {
  const reason = codeOf(error) === "EACCES" ? "forbidden" : "taken";
  return new Refusal(reason, `it ${causeOf(error)}`);
}
