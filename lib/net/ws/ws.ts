import type { Endpoint } from "../../base/endpoint.ts";
import type { Wire } from "../../base/wire.ts";
import type { Address } from "../address/address.ts";
import { awaiting, closingOnFailure } from "../handshake.ts";
import type { LayerOptions } from "../layer_options.ts";
import { webSocketEndpoint } from "./connection.ts";
import { acceptUpgrade, requestUpgrade } from "./upgrade.ts";

/** Takes over `wire`, which is closed if this fails or `signal` aborts first. */
export async function openWebSocket(
  side: "client" | "server",
  wire: Wire,
  address: Address,
  { headers, webSocket }: LayerOptions,
  signal: AbortSignal,
): Promise<Endpoint> {
  const upgrade = () =>
    side === "client"
      ? awaiting(
        "connected, but the upgrade got no answer",
        signal,
        requestUpgrade(wire, address, headers),
      )
      : acceptUpgrade(wire, address.path ?? "/", webSocket.origins ?? []);
  const upgraded = await closingOnFailure(wire, signal, upgrade);
  return webSocketEndpoint(upgraded, address.transport.toUpperCase(), webSocket);
}
