/** `main` is netrex with no subcommand. */
export type CommandName = string;

/** What a command does, which decides the shared options that it takes. */
export type Role =
  /** Every command has this one. */
  | "any"
  /** It opens sockets. */
  | "networked"
  /** It carries traffic through the router. */
  | "carrier"
  | "dialler"
  | "listener"
  /** It listens on any transport, TLS and WebSocket too. */
  | "server";

export interface OptionSpec {
  /** Every spelling. Code may ask for it by any of them. */
  readonly names: readonly string[];
  /** The placeholder of its value, if it takes one. `FILE` completes to a path. */
  readonly value?: string;
  /** Each value that it takes, followed by its short forms. */
  readonly choices?: readonly (readonly string[])[];
  readonly repeatable?: boolean;
  /** The commands that take it, by name or role. Namesakes must share no command. */
  readonly commands: readonly (CommandName | Role)[];
  /** One sentence with no full stop, for `--help`, the man page and the reference. */
  readonly help: string;
  /** Whether `-h` shows it, and not only `--help`: in all of its commands, or in those named. */
  readonly common?: boolean | readonly CommandName[];
}

export interface OptionGroup {
  readonly title: string;
  readonly options: readonly OptionSpec[];
  /** Help lists groups by rising rank. Without one, a group comes first. */
  readonly rank: number;
}

export interface CommandSpec {
  readonly name: CommandName;
  /** What follows `netrex`, and what it does. */
  readonly usages: readonly (readonly [synopsis: string, meaning: string])[];
  readonly examples: readonly (readonly [command: string, meaning: string])[];
  readonly roles: readonly Role[];
  /** Its own options. */
  readonly groups: readonly OptionGroup[];
  /** Whether `--` is followed by a program to run. */
  readonly runsProgram?: boolean;
  /** Set by every command that came after the first release, where its name was a host's. */
  readonly yieldsToHost?: boolean;
  /** The programs whose lines it takes. Its first operand then ends its own options, as in `env`. */
  readonly wraps?: readonly string[];
}

export type OptionEntry = Omit<OptionSpec, "commands"> & { commands?: OptionSpec["commands"] };

/** A group whose options all go with the same commands, unless one says otherwise. */
export function group(
  title: string,
  commands: OptionSpec["commands"],
  options: OptionEntry[],
  rank = 0,
): OptionGroup {
  // In place, because every start builds the whole table.
  for (const option of options) option.commands ??= commands;
  return { title, options: options as OptionSpec[], rank };
}
