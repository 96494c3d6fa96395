import type { SocketAddress } from "../../base/endpoint.ts";
import { parseIp, unmapped } from "../../base/ip.ts";
import type { Station } from "./synthesis.ts";

const SERVER_PORT = 49_152;
const FIRST_CLIENT_PORT = 50_000;
const CLIENT_PORTS = 10_000;
const MAX_SERVERS = 254;

export function stationOf({ host, port }: SocketAddress): Station | undefined {
  const ip = port === undefined ? undefined : parseIp(host);
  return ip && { ip: unmapped(ip), port: port! };
}

/** Addresses from ranges that are never routed, for sockets that have no IP address. */
export class StandIns {
  readonly #servers = new Map<string, number>();
  #clients = 0;

  /** 192.0.2.1 for the first path, 192.0.2.2 for the second, and so on. */
  server({ host }: SocketAddress): Station {
    const number = this.#servers.get(host) ?? Math.min(this.#servers.size + 1, MAX_SERVERS);
    if (number < MAX_SERVERS) this.#servers.set(host, number);
    return { ip: Uint8Array.of(192, 0, 2, number), port: SERVER_PORT };
  }

  /** A new one for each connection, from 198.18.0.1:50000 on. */
  client(): Station {
    const count = this.#clients++;
    const host = 1 + Math.floor(count / CLIENT_PORTS);
    return {
      ip: Uint8Array.of(198, 18, host >> 8, host),
      port: FIRST_CLIENT_PORT + count % CLIENT_PORTS,
    };
  }
}
