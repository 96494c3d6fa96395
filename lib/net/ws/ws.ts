import type { Endpoint } from "../../base/endpoint.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Wire } from "../../base/wire.ts";
import type { Driver } from "../driver.ts";
import { awaiting, closingOnFailure } from "../handshake.ts";
import type { Header } from "../http/head.ts";
import { type Handshake, type Layer, layeredDriver, stacked } from "../layers.ts";
import { type Upgraded, webSocketEndpoint } from "./connection.ts";
import type { WebSocketSettings } from "./settings.ts";
import { acceptUpgrade, requestUpgrade } from "./upgrade.ts";

export function webSocketLayer(
  protocol: "WS" | "WSS",
  settings: WebSocketSettings,
  headers: readonly Header[],
): Layer<Endpoint> {
  const usualPort = protocol === "WS" ? 80 : 443;
  const opening = (upgrade: Handshake<Upgraded>): Handshake<Endpoint> => async (wire, signal) => {
    const upgraded = await closingOnFailure(wire, signal, () => upgrade(wire, signal));
    return webSocketEndpoint(upgraded, protocol, settings);
  };
  const state = "connected, but the upgrade got no answer";
  return {
    client: (target) =>
      opening((wire, signal) =>
        awaiting(state, signal, requestUpgrade(wire, target, usualPort, headers))
      ),
    server: ({ path = "/" }) =>
      Promise.resolve(opening((wire) => acceptUpgrade(wire, path, settings.origins ?? []))),
  };
}

/** With `tls` under it, it is `wss://`. */
export function webSocketDriver(
  wires: Driver<Wire>,
  settings: WebSocketSettings,
  headers: readonly Header[],
  reporter: Reporter,
  tls?: Layer<Wire>,
): Driver {
  const protocol = tls ? "WSS" : "WS";
  const layer = webSocketLayer(protocol, settings, headers);
  return layeredDriver(protocol, wires, tls ? stacked(tls, layer) : layer, reporter);
}
