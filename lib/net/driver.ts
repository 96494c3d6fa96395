// What a transport is once it has been built from its settings.
import type { Endpoint, Listener } from "../base/endpoint.ts";
import { type Wire, wireEndpoint } from "../base/wire.ts";

/** An address without its transport. */
export interface Location {
  /** A name or an IP literal without brackets; for Unix sockets, the path or `@name`. */
  readonly host: string;
  /** Zero for Unix sockets. */
  readonly port: number;
  /** A WebSocket's path and query. */
  readonly path?: string;
  /** Set for plain HTTP, which an HTTP proxy forwards with no tunnel, unless one is asked for. */
  readonly http?: "forwarded" | "tunnelled";
  readonly trace?: DialTrace;
}

/** Watches the steps of a dial, for `check --explain`. */
export interface DialTrace {
  /** Does `work`. `found` puts its result in words. */
  step<Result>(
    stage: "lookup" | "connect" | "proxy",
    subject: string,
    work: () => Promise<Result>,
    found: (result: Result) => string,
  ): Promise<Result>;
}

export interface Driver<Connection = Endpoint> {
  dial(target: Location, signal: AbortSignal): Promise<Connection>;
  /** Resolves once clients can connect. */
  listen(location: Location): Promise<Listener<Connection>>;
}

/** Makes endpoints of the wires of a byte stream. */
export function endpointDriver(protocol: string, wires: Driver<Wire>): Driver {
  return {
    dial: (target, signal) =>
      wires.dial(target, signal).then((wire) => wireEndpoint(wire, protocol)),
    async listen(location) {
      const listener = await wires.listen(location);
      const accept = () => listener.accept().then((wire) => wire && wireEndpoint(wire, protocol));
      return { protocol, addresses: listener.addresses, accept, close: () => listener.close() };
    },
  };
}
