// Clients that connect to a socket on this host.
import type { Listener, SocketAddress } from "../../base/endpoint.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import type { ClientLimit } from "../client_limit.ts";
import { reportListening } from "../events.ts";
import type { Route, Source } from "../route.ts";

export type Listen = (address: Address) => Promise<Listener>;

/** Opens every listener or none, and announces them only once all are open. */
export async function listenOnAll(
  addresses: readonly Address[],
  listen: Listen,
  route: Route,
): Promise<Listener[]> {
  const listeners: Listener[] = [];
  try {
    for (const address of addresses) {
      const kept = route.runtime.ports?.listen(route.name, address, listen);
      listeners.push(await (kept ?? listen(address)));
    }
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
  for (const listener of listeners) reportListening(route.runtime.reporter, listener);
  return listeners;
}

const keyOf = (value: unknown) => JSON.stringify(value);

export class SocketSource implements Source {
  bound: readonly SocketAddress[] = [];
  /** Port 0 becomes the port that it got, which it takes again after being down. */
  #addresses: readonly Address[];
  #shown: Address;

  /** There is at least one address. The clients of all of them count against `limit`. */
  constructor(
    readonly asked: readonly Address[],
    readonly listen: Listen,
    readonly limit: ClientLimit,
  ) {
    [this.#addresses, this.#shown] = [asked, asked[0]];
  }

  get address(): string {
    return formatAddress(this.#shown);
  }

  /** Its first address, with the port that it got. */
  get taken(): Address {
    return this.#addresses[0];
  }

  /** Whether this is its first address, as asked for, as bound or as shown. */
  isAt(address: Address): boolean {
    return [this.asked[0], this.#addresses[0], this.#shown].map(keyOf).includes(keyOf(address));
  }

  async open(route: Route): Promise<void> {
    const listeners = await listenOnAll(this.#addresses, this.listen, route);
    this.bound = listeners.flatMap(({ addresses }) => addresses);
    this.#addresses = this.#addresses.map((address, at) => ({
      ...address,
      port: listeners[at].addresses[0].port ?? 0,
    }));
    const [[first], [{ host }]] = [this.#addresses, this.bound];
    // A name is shown as the address that was bound. `*` and the empty host stand for several.
    this.#shown = /^\*?$/.test(first.host) ? first : { ...first, host };
    for (const listener of listeners) route.accept(listener, this.limit);
  }
}
