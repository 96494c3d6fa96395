// Every transport, one to a row. Only TCP is loaded before it is needed.
import type { Framing } from "../base/endpoint.ts";
import type { Wire } from "../base/wire.ts";
import { type Driver, endpointDriver } from "./driver.ts";
import type { NetSettings } from "./settings.ts";

interface TransportRow {
  /** What carries it. */
  readonly over: "tcp" | "udp" | "unix";
  readonly framing: Framing;
  /** A transport that has a default port is written as a URL, and takes a path. */
  readonly defaultPort?: number;
  /** `tcp` goes through the proxy, if there is one. */
  build(settings: NetSettings, tcp: Driver<Wire>): Promise<Driver>;
}

const ROWS = {
  tcp: {
    over: "tcp",
    framing: "stream",
    async build({ proxy }, tcp) {
      if (proxy?.lateFin) tcp = (await import("./proxy/late_fin.ts")).lateFinDriver(tcp, proxy);
      return endpointDriver("TCP", tcp);
    },
  },
  udp: {
    over: "udp",
    framing: "datagram",
    build: async ({ udp, access, reporter }) =>
      (await import("./udp/udp.ts")).udpDriver(udp, access, reporter),
  },
  unix: {
    over: "unix",
    framing: "stream",
    build: async ({ reporter }) =>
      endpointDriver("Unix", (await import("./unix/stream.ts")).unixDriver(reporter)),
  },
  unixgram: {
    over: "unix",
    framing: "datagram",
    build: async ({ reporter }) => (await import("./unix/datagram.ts")).unixgramDriver(reporter),
  },
  tls: {
    over: "tcp",
    framing: "stream",
    build: async ({ tls, reporter }, tcp) =>
      (await import("./tls/tls.ts")).tlsDriver(tcp, tls, reporter),
  },
  ws: {
    over: "tcp",
    framing: "message",
    defaultPort: 80,
    build: async ({ webSocket, headers, reporter }, tcp) =>
      (await import("./ws/ws.ts")).webSocketDriver(tcp, webSocket, headers, reporter),
  },
  wss: {
    over: "tcp",
    framing: "message",
    defaultPort: 443,
    async build({ webSocket, headers, tls, reporter }, tcp) {
      // A WebSocket has an ending of its own, which shows whether anything is missing.
      const secure = (await import("./tls/tls.ts")).tlsLayer(tls, reporter, "unremarked");
      const { webSocketDriver } = await import("./ws/ws.ts");
      return webSocketDriver(tcp, webSocket, headers, reporter, secure);
    },
  },
} satisfies Record<string, TransportRow>;

export type Transport = keyof typeof ROWS;
export const TRANSPORTS: Record<Transport, TransportRow> = ROWS;
