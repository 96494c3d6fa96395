// The relay's public ports: who has which, and for how long one waits for an owner who was cut off.
import type { Listener } from "../../../base/endpoint.ts";
import { causeOf, codeOf } from "../../../base/errors.ts";
import { onAbort, sleep } from "../../../base/time.ts";
import type { Network } from "../../../net/network.ts";
import { Refusal } from "../link/handshake.ts";
import type { Request } from "../protocol.ts";

const MAX_TUNNELS = 1_000;
/** Ports that other programs hold are passed over, up to this many. */
const MAX_TRIES = 200;
/** The runtime lets go of a closed listener's port a moment later. */
const RELEASE_PAUSES_MS = [2, 20, 100];

export interface Lease {
  readonly port: number;
  readonly listener: Listener;
  /** Aborts when its owner has come back on another connection. */
  readonly replaced: AbortSignal;
  /** Closes the listener, and keeps the port for its owner for `hold` ms more. */
  release(hold: number): void;
}

interface Claim {
  readonly owner: string;
  readonly datagrams: boolean;
  readonly replacement: AbortController;
  port: number;
  holdTimer?: ReturnType<typeof setTimeout>;
}

/** Sorted ports as `22,8000-8010`. */
export function formatPorts(ports: readonly number[]): string {
  return ports.map((port, at) => {
    const [follows, leads] = [ports[at - 1] === port - 1, ports[at + 1] === port + 1];
    return follows ? (leads ? "" : `-${port}`) : `${at > 0 ? "," : ""}${port}`;
  }).join("");
}

export class PublicPorts {
  readonly #claims = new Map<string, Claim>();

  /** `allowed` is sorted. */
  constructor(
    readonly allowed: readonly number[],
    readonly host: string,
    readonly network: Network,
  ) {}

  /** Opens the port that was asked for, or any. Throws a `Refusal` that says why not. */
  async lease({ clientKey, datagrams, port }: Request): Promise<Lease> {
    const owner = clientKey.toHex();
    const earlier = this.#claims.get(owner);
    if (earlier) {
      this.#drop(earlier);
      earlier.replacement.abort();
    }
    if (this.#claims.size >= MAX_TUNNELS) {
      throw new Refusal("full", `it has ${MAX_TUNNELS} tunnels, which is its limit`);
    }
    const claim = { owner, datagrams, replacement: new AbortController(), port: 0 };
    this.#claims.set(owner, claim);
    try {
      const wanted = port || earlier?.port;
      const listener = await (wanted ? this.#openExactly(claim, wanted) : this.#openAny(claim));
      const replaced = claim.replacement.signal;
      onAbort(replaced, () => listener.close());
      const release = (hold: number) => {
        listener.close();
        this.#hold(claim, hold);
      };
      return { port: claim.port, listener, replaced, release };
    } catch (error) {
      this.#drop(claim);
      throw error;
    }
  }

  #hold(claim: Claim, milliseconds: number): void {
    if (milliseconds === 0) this.#drop(claim);
    else claim.holdTimer = setTimeout(() => this.#drop(claim), milliseconds);
  }

  #drop(claim: Claim): void {
    clearTimeout(claim.holdTimer);
    if (this.#claims.get(claim.owner) === claim) this.#claims.delete(claim.owner);
  }

  #holderOf(port: number, datagrams: boolean): Claim | undefined {
    return this.#claims.values().find((each) => each.port === port && each.datagrams === datagrams);
  }

  /** The claim is staked before the first wait, so that two requests cannot meet on one port. */
  #open(claim: Claim, port: number): Promise<Listener> {
    claim.port = port;
    return this.network.listen({
      transport: claim.datagrams ? "udp" : "tcp",
      host: this.host,
      port,
    });
  }

  async #openExactly(claim: Claim, port: number): Promise<Listener> {
    if (!this.allowed.includes(port)) {
      const ports = formatPorts(this.allowed);
      throw new Refusal("forbidden", `port ${port} is not allowed; its --ports are ${ports}`);
    }
    const holder = this.#holderOf(port, claim.datagrams);
    if (holder?.holdTimer !== undefined) {
      throw new Refusal("held", `port ${port} is being kept for a client that was cut off`);
    }
    if (holder) throw new Refusal("taken", `port ${port} is taken by another tunnel`);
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
  async #openAny(claim: Claim): Promise<Listener> {
    const { allowed } = this;
    const start = Math.floor(Math.random() * allowed.length);
    for (let [at, tries] = [0, 0]; at < allowed.length && tries < MAX_TRIES; at++) {
      const port = allowed[(start + at) % allowed.length];
      if (this.#holderOf(port, claim.datagrams)) continue;
      try {
        return await this.#open(claim, port);
      } catch (error) {
        if (!/^(EADDRINUSE|EACCES)$/.test(codeOf(error) ?? "")) throw refusalFor(error);
        tries++;
      }
    }
    const awaited = this.#claims.values().some(({ holdTimer }) => holdTimer !== undefined);
    const text = `no port is free among its --ports ${formatPorts(allowed)}`;
    throw new Refusal(awaited ? "held" : "full", text);
  }
}

function refusalFor(error: unknown): Refusal {
  const reason = codeOf(error) === "EACCES" ? "forbidden" : "taken";
  return new Refusal(reason, `it ${causeOf(error)}`);
}
