// Every transport, one to a row. Only TCP is loaded before it is needed.
import type { Endpoint, Framing } from "../base/endpoint.ts";
import type { Wire } from "../base/wire.ts";
import type { Driver } from "./driver.ts";
import type { NetSettings } from "./settings.ts";

/** `tcp` goes through the proxy, if there is one. */
type Build<Connection> = (settings: NetSettings, tcp: Driver<Wire>) => Promise<Driver<Connection>>;

interface Naming {
  /** What carries it. One over a Unix socket is written `NAME:PATH`, and the others `NAME://`. */
  readonly over: "tcp" | "udp" | "unix";
  /** Whether `NAME:80` is a path too. Otherwise it stays a host and a port. */
  readonly takesAnyPath?: boolean;
  /** A transport that has a default port is written as a URL, and takes a path. */
  readonly defaultPort?: number;
}

/** A byte stream gives wires, so that probes and handshakes can run on it. */
interface StreamRow extends Naming {
  readonly framing: "stream";
  /** As shown in status lines. */
  readonly protocol: string;
  readonly build: Build<Wire>;
}

interface MessageRow extends Naming {
  readonly framing: Exclude<Framing, "stream">;
  readonly build: Build<Endpoint>;
}

type TransportRow = StreamRow | MessageRow;

const ROWS = {
  tcp: {
    over: "tcp",
    framing: "stream",
    protocol: "TCP",
    build: async ({ proxy }, tcp) =>
      proxy?.lateFin ? (await import("./proxy/late_fin.ts")).lateFinDriver(tcp, proxy) : tcp,
  },
  udp: {
    over: "udp",
    framing: "datagram",
    build: async ({ udp, access, reporter }) =>
      (await import("./udp/udp.ts")).udpDriver(udp, access, reporter),
  },
  unix: {
    over: "unix",
    takesAnyPath: true,
    framing: "stream",
    protocol: "Unix",
    build: async ({ unix, reporter }) =>
      (await import("./unix/stream.ts")).unixDriver(reporter, unix),
  },
  unixgram: {
    over: "unix",
    takesAnyPath: true,
    framing: "datagram",
    build: async ({ unix, reporter }) =>
      (await import("./unix/datagram.ts")).unixgramDriver(reporter, unix),
  },
  shm: {
    over: "unix",
    framing: "stream",
    protocol: "SHM",
    build: async ({ reporter }) => (await import("./shm/shm.ts")).shmDriver(reporter),
  },
  npipe: {
    over: "unix",
    framing: "stream",
    protocol: "pipe",
    build: async ({ reporter }) => (await import("./pipe/pipe.ts")).pipeDriver(reporter),
  },
  tls: {
    over: "tcp",
    framing: "stream",
    protocol: "TLS",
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
