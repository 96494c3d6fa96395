// What the option table offers at each place on a command line, in terms that suit any shell.
import type { CommandName, CommandSpec, OptionSpec } from "../spec.ts";
import type { OptionTable } from "../table.ts";

/** Text is whatever cannot be guessed, such as an address. */
export type Offer = "text" | "file" | "program" | readonly string[];

export interface Completable {
  readonly name: CommandName;
  readonly meaning: string;
  readonly options: readonly OptionSpec[];
  readonly operands: Offer;
  /** Whether `--` is followed by a program to run. */
  readonly runsProgram: boolean;
}

export function offerFor({ value, choices }: OptionSpec): Offer {
  if (choices) return choices.map(([name]) => name);
  return value === "FILE" ? "file" : value?.includes("COMMAND") ? "program" : "text";
}

function completable(
  table: OptionTable,
  { name, usages, runsProgram = false }: CommandSpec,
): Completable {
  const synopses = usages.map(([synopsis]) => synopsis).join(" ");
  const words = / ([a-z]+(?:\|[a-z]+)+)/.exec(synopses)?.[1].split("|");
  return {
    name,
    meaning: usages[0][1],
    options: table.optionsOf(name),
    operands: words ?? (/\bFILE\b/.test(synopses) ? "file" : "text"),
    runsProgram,
  };
}

/** The main command comes first. */
export function completablesOf(table: OptionTable): Completable[] {
  return table.commands.map((command) => completable(table, command));
}

export const HEADING = "# Completions for netrex, written by `netrex completions`.";
