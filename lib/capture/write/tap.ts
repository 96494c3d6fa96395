import type { Endpoint } from "../../base/endpoint.ts";

/** Sees the traffic of every network endpoint, as it is on the wire. */
export interface Tap {
  attach(endpoint: Endpoint, kind: "inbound" | "outbound"): Endpoint;
  /** Resolves to false if it missed anything, which it has reported. */
  close(runFailed: boolean): Promise<boolean>;
}
