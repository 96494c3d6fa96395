/** `main` is netrex with no subcommand. */
export type CommandName =
  | "main"
  | "forward"
  | "check"
  | "relay"
  | "expose"
  | "replay"
  | "completions";

export interface OptionSpec {
  /** Every spelling. Code may ask for it by any of them. */
  readonly names: readonly string[];
  /** The placeholder of its value, if it takes one. `FILE` completes to a path. */
  readonly value?: string;
  /** Each value that it takes, followed by its short forms. */
  readonly choices?: readonly (readonly string[])[];
  readonly repeatable?: boolean;
  /** The commands that take it. Two options may share a name if they share no command. */
  readonly commands: readonly CommandName[];
  /** One sentence with no full stop, for `--help`, the man page and the reference. */
  readonly help: string;
  /** Whether `-h` shows it, and not only `--help`. */
  readonly common?: boolean;
}

export interface OptionGroup {
  readonly title: string;
  readonly options: readonly OptionSpec[];
}

export interface CommandSpec {
  readonly name: CommandName;
  /** What follows `netrex`, and what it does. */
  readonly usages: readonly (readonly [synopsis: string, meaning: string])[];
  readonly examples: readonly (readonly [command: string, meaning: string])[];
}

export const MAIN: readonly CommandName[] = ["main"];
/** The commands that carry traffic through the router. */
export const CARRIERS: readonly CommandName[] = ["main", "forward", "relay", "expose", "replay"];
/** The commands that open sockets. */
export const NETWORKED: readonly CommandName[] = [...CARRIERS, "check"];
/** The commands that dial. */
export const DIALLERS: readonly CommandName[] = ["main", "forward", "check", "expose", "replay"];

/** A group whose options all go with the same commands, unless one says otherwise. */
export function group(
  title: string,
  commands: readonly CommandName[],
  options: (Omit<OptionSpec, "commands"> & { commands?: OptionSpec["commands"] })[],
): OptionGroup {
  // In place, because every start builds the whole table.
  for (const option of options) option.commands ??= commands;
  return { title, options: options as OptionSpec[] };
}
