// A TLS listener that gives only its first client a try, as those of socat and ncat do.
import { type Endpoint, formatSocketAddress, type Listener } from "../../base/endpoint.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import { withDeadline } from "../../base/time.ts";
import { wireEndpoint } from "../../base/wire.ts";
import { dialectOf } from "../../local/status.ts";
import type { Address } from "../../net/address/address.ts";
import { HANDSHAKE_MS } from "../../net/handshake.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import type { Runtime } from "../runtime.ts";

export const triesOneHandshake = ({ transport }: Address, { reporter }: NetSettings): boolean =>
  transport === "tls" && Boolean(dialectOf(reporter)?.triesOneHandshake);

/** A handshake that fails ends the run. */
export async function listenForOneHandshake(
  address: Address,
  net: NetSettings,
  runtime: Runtime,
): Promise<Listener> {
  const { tlsLayer } = await import("../../net/tls/tls.ts");
  const greet = await tlsLayer(net.tls, net.reporter, "warned").server(address);
  const wires = await new Network(net).listenForWires({ ...address, transport: "tcp" });
  async function accept(): Promise<Endpoint | undefined> {
    const wire = await wires.accept();
    wires.close();
    if (!wire) return undefined;
    try {
      const attempt = (signal: AbortSignal) => greet(wire, signal);
      return wireEndpoint(await withDeadline(HANDSHAKE_MS, runtime.stopping, attempt), "TLS");
    } catch (error) {
      if (runtime.stopping.aborted) return undefined;
      const peer = formatSocketAddress(wire.remote);
      runtime.fail(new Failure(`TLS handshake with ${peer} failed: ${causeOf(error)}`));
      runtime.stop();
    }
  }
  return { protocol: "TLS", addresses: wires.addresses, accept, close: () => wires.close() };
}
