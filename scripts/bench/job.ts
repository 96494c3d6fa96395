import type { Scope } from "../../tests/support/scope.ts";

/** One value for each of its job's metrics, in their order. */
export type Sample = readonly number[];

/** Starts a contender's servers, and gives the function that takes one sample. */
export type Contender = (t: Scope) => Promise<() => Promise<Sample>>;

export interface Metric {
  /** One that begins with "CPU" is shown beside the job's first metric. */
  readonly unit: string;
  readonly better: "higher" | "lower";
}

/** A bound on one contender's median, or with `against`, on its ratio to another's. */
export interface Goal {
  readonly metric?: number;
  readonly of?: string;
  /** Takes its first two seconds of work, in place of its median when warm. */
  readonly early?: boolean;
  readonly against?: string;
  readonly bound?: number;
}

export interface Job {
  readonly title: string;
  readonly metrics: readonly Metric[];
  readonly contenders: Record<string, Contender>;
  readonly goals: readonly Goal[];
  /** For jobs that start afresh for each sample, and gain nothing from a warm-up. */
  readonly cold?: boolean;
  /** For jobs that are slow and hardly vary, and so get one round. */
  readonly once?: boolean;
  /** The contenders that get a long warm-up. Without this, each gets one sample. */
  readonly warms?: readonly string[];
  /** How long that is in ms, if not the usual. With 0, it is one sample. */
  readonly warmUp?: number;
  /** For jobs that need every core, or measure what no core changes. Others run in both placements. */
  readonly unpinned?: boolean;
  /** For jobs that compare netrex with itself, where a second placement would tell little. */
  readonly sharedOnly?: boolean;
}

export const higher = (unit: string): Metric => ({ unit, better: "higher" });
export const lower = (unit: string): Metric => ({ unit, better: "lower" });
