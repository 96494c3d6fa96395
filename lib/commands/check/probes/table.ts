// Every probe, one to a row. Only the one for plain streams is loaded before it is needed.
import type { Probe } from "../attempts/attempt.ts";
import type { UrlReader } from "../targets/url.ts";
import * as stream from "./stream.ts";

export interface ProbeModule {
  readonly probe: Probe;
  /** For a URL that says more than a host, a port and a login. */
  readonly readUrl?: UrlReader;
}

export interface ProbeRow {
  /** For errors, as in "needs a Redis target". */
  readonly name: string;
  /** The URL schemes that choose it, each with its usual port. */
  readonly schemes?: Readonly<Record<string, number>>;
  /** The same, for those that run inside TLS. */
  readonly tlsSchemes?: Readonly<Record<string, number>>;
  /** The flags that it obeys, of those that not every probe does. */
  readonly takes?: readonly string[];
  /** What it offers in a TLS handshake, in place of `--alpn`. */
  readonly alpn?: readonly string[];
  /** Whether a healthy server keeps its connection open, so that `--stable` can watch that. */
  readonly holdsOpen?: boolean;
  load(): ProbeModule | Promise<ProbeModule>;
}

export const PROBES: Readonly<Record<string, ProbeRow>> = {
  stream: {
    name: "TCP, Unix, TLS",
    takes: ["--send", "--expect"],
    holdsOpen: true,
    load: () => stream,
  },
  datagram: { name: "UDP", takes: ["--send", "--expect"], load: () => import("./datagram.ts") },
  dns: { name: "DNS", schemes: { dns: 0 }, takes: ["--expect"], load: () => import("./dns.ts") },
  http: {
    name: "HTTP",
    schemes: { http: 80 },
    tlsSchemes: { https: 443 },
    takes: ["--send", "--expect", "-H", "--status", "--method"],
    alpn: ["http/1.1"],
    load: () => import("./web/http.ts"),
  },
  h2: {
    name: "HTTP/2",
    schemes: { h2c: 80 },
    tlsSchemes: { h2: 443 },
    alpn: ["h2"],
    load: () => import("./web/h2.ts"),
  },
  websocket: {
    name: "WebSocket",
    takes: ["--send", "--expect", "-H"],
    holdsOpen: true,
    load: () => import("./web/websocket.ts"),
  },
  postgres: {
    name: "PostgreSQL",
    schemes: { postgres: 5432, postgresql: 5432 },
    load: () => import("./sql/postgres.ts"),
  },
  mysql: {
    name: "MySQL",
    schemes: { mysql: 3306, mysql2: 3306, mariadb: 3306 },
    load: () => import("./sql/mysql.ts"),
  },
  redis: {
    name: "Redis",
    schemes: { redis: 6379, valkey: 6379 },
    tlsSchemes: { rediss: 6379, valkeys: 6379 },
    holdsOpen: true,
    load: () => import("./redis.ts"),
  },
};
