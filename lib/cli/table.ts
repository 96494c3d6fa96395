// Commands and their options. Parsing, help, completions and the manual are all made from one.
import type { CommandName, CommandSpec, OptionGroup, OptionSpec } from "./spec.ts";

export class OptionTable {
  /** In the order of help. */
  readonly groups: readonly OptionGroup[];
  readonly options: readonly OptionSpec[];
  readonly subcommands: readonly CommandName[];
  readonly #byName = new Map<string, OptionSpec[]>();

  /** The first command is `main`. `shared` are the groups that belong to no one command. */
  constructor(
    readonly summary: string,
    readonly commands: readonly CommandSpec[],
    shared: readonly OptionGroup[],
    /** Throws a `UsageError` for a word that is no port, and so does not follow a host. */
    readonly parsePorts: (list: string) => unknown,
  ) {
    const own = new Set(commands.flatMap(({ groups }) => groups));
    this.groups = [...own, ...shared].sort((a, b) => a.rank - b.rank);
    this.options = this.groups.flatMap(({ options }) => options);
    this.subcommands = commands.slice(1).map(({ name }) => name);
    for (const option of this.options) {
      for (const name of option.names) {
        const namesakes = this.#byName.get(name);
        if (namesakes) namesakes.push(option);
        else this.#byName.set(name, [option]);
      }
    }
  }

  command(name: CommandName): CommandSpec {
    return this.commands.find((each) => each.name === name)!;
  }

  takes(command: CommandName, { commands }: OptionSpec): boolean {
    return commands.includes(command) || commands.includes("any") ||
      this.command(command).roles.some((role) => commands.includes(role));
  }

  optionsOf(command: CommandName): OptionSpec[] {
    return this.options.filter((option) => this.takes(command, option));
  }

  commandsWith(option: OptionSpec): CommandName[] {
    return this.commands.map(({ name }) => name).filter((name) => this.takes(name, option));
  }

  /** Every option with this spelling, whatever the command. */
  named(name: string): readonly OptionSpec[] {
    return this.#byName.get(name) ?? [];
  }

  find(command: CommandName, name: string): OptionSpec | undefined {
    return this.named(name).find((option) => this.takes(command, option));
  }
}

/** As the user would say it: `netrex`, or `netrex forward`. */
export function commandLabel(command: CommandName): string {
  return command === "main" ? "netrex" : `netrex ${command}`;
}
