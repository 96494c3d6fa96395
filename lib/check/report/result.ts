import type { Fields } from "../../base/reporter.ts";
import type { Trace } from "../explain/trace.ts";
import type { FileLine } from "../model.ts";

/** How one attempt went. */
export interface Outcome {
  readonly ok: boolean;
  /** What was found, or the cause. It may hold a peer's text, not yet escaped. */
  readonly detail: string;
  /** The same for failures that differ only in a time or in the text of a reply. */
  readonly cause: string;
  /** The failure's code, such as `ECONNREFUSED`. */
  readonly code?: string;
  /** In ms: how long the server should be left alone after it. */
  readonly pause?: number;
  /** In ms, for an attempt that passed. */
  readonly latency?: number;
  readonly facts?: Fields;
  readonly trace?: Trace;
}

/** How one attempt, or all those of a wait, went. */
export interface Attempts {
  readonly attempts: number;
  readonly elapsed: number;
  /** The pass, or else the last failure that says something. Nothing if it was never tried. */
  readonly last?: Outcome;
}

/** Latencies in ms. */
export type Spread = Record<"min" | "p50" | "p95" | "p99" | "max", number>;

export interface Measurement {
  readonly passed: number;
  /** A percentage. */
  readonly loss: number;
  /** Attempts a second. */
  readonly rate: number;
  readonly latency?: Spread;
}

export interface Stage {
  readonly stage: string;
  /** It may hold a peer's text, not yet escaped. */
  readonly text: string;
  readonly ms?: number;
}

export interface Diagnosis {
  /** For scripts, as in `silent-resolver`. */
  readonly kind: string;
  readonly cause: string;
  readonly advice: string;
}

/** What `--explain` adds. Only a failure has a diagnosis. */
export interface Explanation {
  readonly stages: readonly Stage[];
  readonly diagnosis?: Diagnosis;
}

/** How a target went, over all its attempts. */
export interface Result {
  readonly target: string;
  /** A target is skipped when `--any` no longer needs it. */
  readonly verdict: "pass" | "fail" | "skip";
  readonly detail: string;
  readonly attempts: number;
  /** In ms, from the start of the first attempt. */
  readonly elapsed: number;
  readonly latency?: number;
  readonly facts?: Fields;
  readonly measurement?: Measurement;
  /** The code of the last failure. */
  readonly code?: string;
  readonly fileLine?: FileLine;
  readonly explanation?: Explanation;
}
