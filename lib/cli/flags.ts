import { UsageError } from "../base/errors.ts";
import type { CommandName, OptionSpec } from "./spec.ts";
import type { OptionTable } from "./table.ts";
import type { ValueParser } from "./values.ts";

export interface GivenFlag {
  readonly option: OptionSpec;
  /** The name that was typed, for errors. */
  readonly spelling: string;
  /** A choice is in its full form. */
  readonly value?: string;
}

const NONE: readonly GivenFlag[] = [];

/** A command line, split into its parts. An option is asked for by any of its names. */
export class Flags {
  given: readonly GivenFlag[] = [];
  readonly positionals: string[] = [];
  /** What follows `--` in a command that runs a program. */
  trailing?: string[];
  /** Whether a control port may act on it though it has no `--control`, as in `netrex up`. */
  isControlled = false;

  readonly #byName = new Map<string, readonly GivenFlag[]>();

  constructor(readonly table: OptionTable, readonly command: CommandName) {}

  /** A copy with only the flags that pass the test, and other positionals. */
  where(test: (flag: GivenFlag) => boolean, positionals: readonly string[] = []): Flags {
    const some = new Flags(this.table, this.command);
    for (const flag of this.given.filter(test)) some.add(flag);
    some.positionals.push(...positionals);
    some.isControlled = this.isControlled;
    return some;
  }

  add(flag: GivenFlag): void {
    this.given = [...this.given, flag];
    for (const name of flag.option.names) this.#byName.set(name, [...this.#uses(name), flag]);
  }

  /** A plan asks about a hundred flags that are mostly absent, and start-up is counted in ms. */
  #uses(name: string): readonly GivenFlag[] {
    if (this.table.named(name).length === 0) throw new Error(`${name} is not in the option table`);
    return this.#byName.get(name) ?? NONE;
  }

  /** Whether any of these was given. */
  has(...names: string[]): boolean {
    return names.some((name) => this.#uses(name).length > 0);
  }

  text(name: string): string | undefined {
    return this.#uses(name)[0]?.value;
  }

  get<Value>(name: string, parse: ValueParser<Value>): Value | undefined {
    const given = this.#uses(name)[0];
    return given && parse(given.value ?? "", given.spelling);
  }

  all<Value>(name: string, parse: ValueParser<Value>): Value[] {
    return this.#uses(name).map(({ value, spelling }) => parse(value ?? "", spelling));
  }

  /** Refuses whichever of these was given: `reason` follows its name, as in "needs -l". */
  refuse(names: readonly string[], reason: string): void {
    for (const name of names) {
      const given = this.#uses(name)[0];
      if (given) throw new UsageError(`${given.spelling} ${reason}`);
    }
  }

  /** Refuses any two of these together. */
  atMostOne(...names: string[]): void {
    const [first, second] = names.flatMap((name) => this.#uses(name).slice(0, 1));
    if (second) throw new UsageError(`${first.spelling} and ${second.spelling} cannot go together`);
  }
}
