// What to check, and what counts as passing.
import type { SocketAddress } from "../../base/endpoint.ts";
import type { Family } from "../../base/ip.ts";
import type { Address } from "../../net/address/address.ts";
import type { Header } from "../../net/http/head.ts";
import type { NetSettings } from "../../net/settings.ts";
import type { WebSocketSettings } from "../../net/ws/settings.ts";

export interface CheckTarget {
  /** Its row in the table of probes. */
  readonly kind: string;
  /** How every report names it. It holds no password. */
  readonly label: string;
  /** The connection that the probe speaks over. */
  readonly address: Address;
  readonly source?: Required<SocketAddress>;
  /** An HTTP request's path and query. */
  readonly path?: string;
  readonly user?: string;
  readonly password?: string;
  readonly database?: string;
  /** What the URL itself says about trusting the server's certificate. */
  readonly trust?: { readonly verify: "nothing" | "chain" | "all"; readonly caFile?: string };
  /** What to hide if the peer says it back. */
  readonly secrets: readonly string[];
}

export function usesTls({ address: { transport } }: CheckTarget): boolean {
  return transport === "tls" || transport === "wss";
}

export interface Expectation {
  /** As the user wrote it. */
  readonly shown: string;
  /** Fails if matching takes more than `timeout` ms. */
  matches(reply: Uint8Array, timeout: number): boolean;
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
  readonly stable?: number;
  readonly certDays?: number;
  readonly maxLatency?: number;
  /** Turns the verdict round. */
  readonly closed: boolean;
}

export interface Waiting {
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

export interface CheckPlan {
  readonly targets: readonly CheckTarget[];
  readonly net: NetSettings;
  readonly settings: ProbeSettings;
  readonly waiting?: Waiting;
  readonly repeating?: Repeating;
  readonly any: boolean;
}
