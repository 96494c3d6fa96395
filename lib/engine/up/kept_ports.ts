// A line that starts again gets the ports that it had, though it asks for port 0.
import type { Listener } from "../../base/endpoint.ts";
import type { Address } from "../../net/address/address.ts";

/** The ports of one run of a line. */
export class KeptPorts {
  readonly #ports: Map<string, number>;
  /** How often this run has opened each address, since a route may have two that are alike. */
  readonly #opened = new Map<string, number>();

  constructor(earlier?: KeptPorts) {
    this.#ports = new Map(earlier ? earlier.#ports : []);
  }

  async listen(
    routeName: string,
    address: Address,
    listen: (address: Address) => Promise<Listener>,
  ): Promise<Listener> {
    if (address.port !== 0) return await listen(address);
    const asked = JSON.stringify([routeName, address]);
    const count = this.#opened.get(asked) ?? 0;
    const key = `${count} ${asked}`;
    const listener = await listen({ ...address, port: this.#ports.get(key) ?? 0 });
    this.#opened.set(asked, count + 1);
    this.#ports.set(key, listener.addresses[0].port ?? 0);
    return listener;
  }
}
