// Handshakes that are stacked on a byte stream, such as TLS and WebSocket.
import type { Reporter } from "../base/reporter.ts";
import type { Wire } from "../base/wire.ts";
import type { Driver, Location } from "./driver.ts";
import { handshaking } from "./handshake.ts";

/** Takes over the wire, which is closed if this fails or `signal` aborts first. */
export type Handshake<Result> = (wire: Wire, signal: AbortSignal) => Promise<Result>;

export interface Layer<Result> {
  client(target: Location): Handshake<Result>;
  /** Called once for a listener, before it opens. */
  server(location: Location): Promise<Handshake<Result>>;
}

export function stacked<Result>(lower: Layer<Wire>, upper: Layer<Result>): Layer<Result> {
  const both =
    (first: Handshake<Wire>, second: Handshake<Result>): Handshake<Result> =>
    async (wire, signal) => await second(await first(wire, signal), signal);
  return {
    client: (target) => both(lower.client(target), upper.client(target)),
    server: async (location) => both(await lower.server(location), await upper.server(location)),
  };
}

export function layeredDriver<Connection extends { reset(): void }>(
  protocol: string,
  wires: Driver<Wire>,
  layer: Layer<Connection>,
  reporter: Reporter,
): Driver<Connection> {
  return {
    dial: async (target, signal) =>
      await layer.client(target)(await wires.dial(target, signal), signal),
    async listen(location) {
      const greet = await layer.server(location);
      return handshaking(await wires.listen(location), protocol, reporter, greet);
    },
  };
}
