// What `netrex fault` can be asked to do.
import { Failure, UsageError } from "../../base/errors.ts";
import { didYouMean } from "../../cli/suggest.ts";
import type { ControlClient } from "./client.ts";

/** The words that each verb takes: how they are written, the fewest and the most. */
export const VERBS = {
  add: ["FAULT...", 1, Infinity],
  change: ["NAME FAULT", 2, 2],
  remove: ["NAME...", 1, Infinity],
  clear: ["", 0, 0],
  list: ["", 0, 0],
  down: ["", 0, 0],
  up: ["", 0, 0],
  toggle: ["", 0, 0],
  target: ["TARGET...", 1, Infinity],
  create: ["LISTEN TARGET...", 2, Infinity],
  delete: ["", 0, 0],
} as const;

export type Verb = keyof typeof VERBS;

export interface Order {
  readonly client: ControlClient;
  readonly words: readonly string[];
  readonly forward?: string;
  readonly name?: string;
  /** Whether it is for every forward. */
  readonly all: boolean;
  warn(message: string): void;
}

export interface Outcome {
  /** For `--json`. */
  readonly value: unknown;
  /** Each is a list of cells, which are printed with tabs between them. */
  readonly lines: readonly (readonly string[])[];
}

export type Actions = Record<Verb, (order: Order) => Promise<Outcome>>;

export const said = (value: unknown, ...lines: string[]): Outcome => ({
  value,
  lines: lines.map((line) => [line]),
});

/** The forward with that name, or the only one. */
export function choose<T extends { name: string }>(all: readonly T[], name: string | undefined): T {
  const names = all.map((each) => each.name);
  if (name === undefined && all.length === 1) return all[0];
  if (name === undefined && all.length > 1) {
    throw new UsageError(`say which forward with --forward: there are ${names.join(", ")}`);
  }
  if (name === undefined) throw new Failure("there are no forwards yet");
  if (names.includes(name)) return all[names.indexOf(name)];
  throw new Failure(`there is no forward '${name}'${didYouMean(name, names)}`);
}
