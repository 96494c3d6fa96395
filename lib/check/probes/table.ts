// Every probe, one to a row. Only the one for plain streams is loaded before it is needed.
import type { Probe } from "../attempts/attempt.ts";
import type { ProbeSettings } from "../model.ts";
import type { UrlReader } from "../url.ts";
import * as stream from "./stream.ts";

export interface ProbeModule {
  readonly probe: Probe;
  /** For a URL that says more than a host, a port and a login. */
  readonly readUrl?: UrlReader;
  /** In its place, where a driver has rules of its own for a list of hosts. */
  readonly readList?: UrlReader;
  /** Loads what these settings need, where that is no part of an attempt's time. */
  preload?(settings: ProbeSettings): unknown;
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
  readonly dialsNothing?: boolean;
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
  dns: {
    name: "DNS",
    schemes: { dns: 0 },
    takes: ["--expect"],
    dialsNothing: true,
    load: () => import("./dns.ts"),
  },
  file: { name: "file", takes: ["--expect"], dialsNothing: true, load: () => import("./file.ts") },
  http: {
    name: "HTTP",
    schemes: { http: 80 },
    tlsSchemes: { https: 443 },
    takes: [
      "--send",
      "--expect",
      "-H",
      "--status",
      "--method",
      "--follow",
      "--expect-json",
      "--expect-header",
      "--unix-socket",
      "--require-login",
    ],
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
  grpc: {
    name: "gRPC",
    schemes: { grpc: 50051 },
    tlsSchemes: { grpcs: 443 },
    takes: ["-H", "--unix-socket", "--require-login"],
    alpn: ["h2"],
    load: () => import("./web/grpc.ts"),
  },
  websocket: {
    name: "WebSocket",
    takes: ["--send", "--expect", "-H"],
    holdsOpen: true,
    load: () => import("./web/websocket.ts"),
  },
  postgres: {
    name: "PostgreSQL",
    schemes: { postgres: 5432, postgresql: 5432, pgsql: 5432, psql: 5432, postgis: 5432 },
    takes: ["--query", "--require-login"],
    load: () => import("./sql/postgres.ts"),
  },
  mysql: {
    name: "MySQL",
    schemes: { mysql: 3306, mysql2: 3306, mariadb: 3306, mysqlgis: 3306, trilogy: 3306 },
    takes: ["--query", "--require-login"],
    load: () => import("./sql/mysql.ts"),
  },
  redis: {
    name: "Redis",
    schemes: { redis: 6379, valkey: 6379 },
    tlsSchemes: { rediss: 6379, valkeys: 6379 },
    takes: ["--require-login"],
    holdsOpen: true,
    load: () => import("./redis.ts"),
  },
  sentinel: {
    name: "Redis Sentinel",
    schemes: { sentinel: 26379, "redis-sentinel": 26379, "valkey-sentinel": 26379 },
    tlsSchemes: { "rediss-sentinel": 26379 },
    takes: ["--require-login"],
    load: () => import("./sentinel.ts"),
  },
  mongodb: {
    name: "MongoDB",
    schemes: { mongodb: 27017 },
    takes: ["--require-login"],
    load: () => import("./mongodb.ts"),
  },
  memcached: {
    name: "memcached",
    schemes: { memcached: 11211, memcache: 11211, pymemcache: 11211 },
    tlsSchemes: { memcacheds: 11211 },
    takes: ["--require-login"],
    load: () => import("./memcached.ts"),
  },
  amqp: {
    name: "AMQP",
    schemes: { amqp: 5672, pyamqp: 5672 },
    tlsSchemes: { amqps: 5671 },
    takes: ["--require-login"],
    load: () => import("./amqp.ts"),
  },
  kafka: {
    name: "Kafka",
    schemes: { kafka: 9092, plaintext: 9092, sasl_plaintext: 9092 },
    tlsSchemes: { kafkas: 9093, sasl_ssl: 9093 },
    takes: ["--require-login"],
    load: () => import("./kafka.ts"),
  },
  nats: {
    name: "NATS",
    schemes: { nats: 4222 },
    tlsSchemes: { natss: 4222 },
    takes: ["--require-login"],
    load: () => import("./nats.ts"),
  },
  mqtt: {
    name: "MQTT",
    schemes: { mqtt: 1883 },
    tlsSchemes: { mqtts: 8883 },
    takes: ["--require-login"],
    load: () => import("./mqtt.ts"),
  },
  smtp: {
    name: "SMTP",
    schemes: { smtp: 25 },
    tlsSchemes: { smtps: 465 },
    takes: ["--require-login"],
    load: () => import("./smtp.ts"),
  },
  ssh: { name: "SSH", schemes: { ssh: 22, sftp: 22 }, load: () => import("./ssh.ts") },
  port: {
    name: "port",
    schemes: {
      ...{ sqlserver: 1433, mssql: 1433, sqlsrv: 1433, oracle: 1521, neo4j: 7687, bolt: 7687 },
      ...{ cassandra: 9042, clickhouse: 9000, zookeeper: 2181, pulsar: 6650, stomp: 61613 },
      ...{ ldap: 389, ftp: 21, imap: 143, pop3: 110 },
    },
    tlsSchemes: { clickhouses: 9440, ldaps: 636, ftps: 990, imaps: 993, pop3s: 995 },
    holdsOpen: true,
    load: () => import("./port.ts"),
  },
};
