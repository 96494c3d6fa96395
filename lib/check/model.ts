// What to check, and what counts as passing.
import type { SocketAddress } from "../base/endpoint.ts";
import type { Family } from "../base/ip.ts";
import type { Reporter } from "../base/reporter.ts";
import type { Address } from "../net/address/address.ts";
import type { Header } from "../net/http/head.ts";
import type { NetSettings } from "../net/settings.ts";
import type { Identity } from "../net/tls/settings.ts";
import type { WebSocketSettings } from "../net/ws/settings.ts";

export interface Trust {
  readonly verify: "nothing" | "chain" | "all";
  readonly caFile?: string;
  /** The name to send and to verify, in place of the address's host. */
  readonly serverName?: string;
  /** The client's certificate. */
  readonly identity?: Identity;
  readonly needsTls13?: boolean;
}

/** What a URL says about how its login may go. */
export interface LoginRules {
  /** The methods that it allows, by its driver's names for them. Without a list, any. */
  readonly methods?: readonly string[];
  /** The MongoDB database that holds the account. */
  readonly source?: string;
  readonly channelBinding?: "disable" | "prefer" | "require";
  /** PostgreSQL's `sslmode=allow`. */
  readonly triesPlainFirst?: boolean;
  /** PEM: the RSA key for which a MySQL password is encrypted where there is no TLS. */
  readonly serverKey?: string;
  /** Whether that key may be taken from the server, on trust. */
  readonly asksForServerKey?: boolean;
  /** Whether the password may not be shown to the server, even inside TLS. */
  readonly refusesCleartext?: boolean;
}

export interface CheckTarget {
  /** Its row in the table of probes. */
  readonly kind: string;
  /** How every report names it. It holds no password. */
  readonly label: string;
  /** The connection that the probe speaks over. */
  readonly address: Address;
  /** A socket file to connect to in place of `address`, which still names the host. */
  readonly socket?: Address;
  readonly source?: Required<SocketAddress>;
  /** An HTTP request's path and query, or a gRPC service's name. */
  readonly path?: string;
  readonly user?: string;
  readonly password?: string;
  readonly login?: LoginRules;
  readonly database?: string;
  /** The master to ask a Redis Sentinel for, or with no name all, and the sentinel's own login. */
  readonly sentinel?: {
    readonly master: string;
    readonly user?: string;
    readonly password?: string;
  };
  /** The schemas in which PostgreSQL looks for a table. */
  readonly searchPath?: string;
  /** What the URL itself says about trusting the server's certificate. */
  readonly trust?: Trust;
  /** Whether the server, or a redirect, may lead to TLS though `address` does not demand it. */
  readonly mayUpgrade?: boolean;
  /** Whether its TLS begins with a command in the clear, where a protocol has both ways. */
  readonly startsTls?: boolean;
  /** The name of the DNS record that lists its hosts. */
  readonly srvName?: string;
  /** Whether a server chose it, so that `--cert` and `--sni` are not meant for it. */
  readonly foreign?: boolean;
  /** The hosts of a URL that lists several. One that passes is enough, as it is for a driver. */
  readonly hosts?: readonly CheckTarget[];
  /** What to hide if the peer says it back. */
  readonly secrets: readonly string[];
}

export function usesTls({ address: { transport } }: CheckTarget): boolean {
  return transport === "tls" || transport === "wss";
}

export const mayUseTls = (target: CheckTarget): boolean =>
  usesTls(target) || target.mayUpgrade === true;

export interface Expectation {
  /** As the user wrote it. */
  readonly shown: string;
  /** Fails if matching takes more than `timeout` ms. */
  matches(reply: Uint8Array, timeout: number): boolean;
}

export interface HeaderExpectation {
  readonly name: string;
  /** Without one, the header need only be there. */
  readonly value?: Expectation;
}

export interface JsonExpectation {
  /** The path as the user wrote it. */
  readonly shown: string;
  readonly path: readonly string[];
  /** Without one, the path need only be there. */
  readonly value?: string;
}

export interface StatusRanges {
  readonly shown: string;
  readonly ranges: readonly (readonly [first: number, last: number])[];
}

/** What one attempt asks, and what it must find. Each probe takes what applies to it. */
export interface ProbeSettings {
  /** Bounds an attempt, apart from `stable`. */
  readonly timeout: number;
  readonly send?: Uint8Array;
  readonly expect?: Expectation;
  readonly family?: Family;
  readonly headers: readonly Header[];
  readonly webSocket: WebSocketSettings;
  readonly method: string;
  readonly status: StatusRanges;
  readonly follow: boolean;
  readonly expectHeaders: readonly HeaderExpectation[];
  readonly expectJson: readonly JsonExpectation[];
  readonly query?: string;
  readonly requireLogin?: boolean;
  /** How long it must go on passing, and how often to ask if its connection cannot be watched. */
  readonly stable?: { readonly period: number; readonly interval: number };
  readonly certDays?: number;
  readonly maxLatency?: number;
  /** Turns the verdict round. */
  readonly closed: boolean;
}

export interface Waiting {
  /** Infinity for `--wait forever`. */
  readonly limit: number;
  readonly interval: number;
}

export interface Repeating {
  readonly count: number;
  readonly concurrency: number;
  readonly interval: number;
  /** A percentage. */
  readonly maxLoss: number;
}

/** A line of a `--from` file. */
export interface FileLine {
  readonly file: string;
  readonly line: number;
}

/** One target, with the flags that apply to it. */
export interface Check {
  readonly target: CheckTarget;
  readonly settings: ProbeSettings;
  readonly net: NetSettings;
  readonly fileLine?: FileLine;
}

export interface CheckPlan {
  readonly checks: readonly Check[];
  readonly reporter: Reporter;
  /** In ms, before the first attempt and before the wait begins. */
  readonly delay?: number;
  readonly waiting?: Waiting;
  readonly repeating?: Repeating;
  readonly any: boolean;
  readonly explains?: boolean;
}
