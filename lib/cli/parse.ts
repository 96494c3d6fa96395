// Splits a command line by the option table. `parseArgs` from @std cannot: netcat lets a value end
// a cluster (`-zvw1`, `-lvnp 4444`), and `-l` takes the next word only sometimes.
import { UsageError } from "../base/errors.ts";
import { Flags } from "./flags.ts";
import { ADVICE, refuseSocatAddress, RENAMED } from "./foreign.ts";
import type { CommandName, OptionSpec } from "./spec.ts";
import { didYouMean } from "./suggest.ts";
import { commandLabel, type OptionTable } from "./table.ts";
import { badValue } from "./values.ts";

/** Where netcat's flag of the same letter means something else. */
const NETCAT_HINTS: Record<string, (value: string) => string | false> = {
  "-i": (value) => /^[\d.]/.test(value) && "for netcat's interval, use --pace T or -w T",
  "-o": () => "for netcat's dump to a file, use -o hex > FILE or --record FILE",
};

const isFlag = (word: string | undefined) => word !== undefined && /^-./.test(word);

/** Takes the next word if there is a plain one, and otherwise stands alone. */
function hasOptionalValue({ value }: OptionSpec): boolean {
  return value === "LISTEN" || value?.startsWith("[") === true;
}

/** The flags of a line that is whole without a subcommand, as `netrex NAME PORT` is. */
function readWithHost(table: OptionTable, args: readonly string[]): Flags | undefined {
  try {
    const flags = parseAs(table, undefined, args);
    const [, ...ports] = flags.positionals;
    if (ports.length === 0) {
      // The name is that of a socket file, or of the host of netcat's `-l -p PORT`.
      const bareListen = flags.has("-l", "-L") && !(flags.text("-l") ?? flags.text("-L"));
      return bareListen || (flags.has("-U") && !flags.has("-l", "-L")) ? flags : undefined;
    }
    ports.forEach((list) => table.parsePorts(list));
    return ports.length === 1 || flags.has("-z") ? flags : undefined;
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
  }
}

export function parseCommandLine(table: OptionTable, args: readonly string[]): Flags {
  const command = table.subcommands.find((name) => name === args[0]);
  const spec = command === undefined ? undefined : table.command(command);
  // A tool's name is no port, and to look it up as one would slow each start through a link.
  const yields = spec?.yieldsToHost && !spec.wraps?.includes(args[1]);
  return (yields && readWithHost(table, args)) || parseAs(table, command, args);
}

export function parseAs(
  table: OptionTable,
  command: CommandName | undefined,
  args: readonly string[],
): Flags {
  const flags = new Flags(table, command ?? "main");
  const { runsProgram, wraps } = table.command(flags.command);
  const words = args.slice(command ? 1 : 0);
  for (let word; (word = words.shift()) !== undefined;) {
    if (word === "--" && runsProgram) flags.trailing = words.splice(0);
    else if (word === "--") flags.positionals.push(...words.splice(0));
    else if (!isFlag(word) && wraps) flags.positionals.push(word, ...words.splice(0));
    else if (!isFlag(word)) flags.positionals.push(word);
    else if (word.startsWith("--")) takeLong(flags, word, words);
    else takeCluster(flags, word.trimEnd(), words);
  }
  if (table.command(flags.command).roles.includes("server")) {
    const listens = flags.given.filter(({ option }) => option.value === "LISTEN");
    [...flags.positionals, ...listens.map(({ value }) => value)].forEach(refuseSocatAddress);
  }
  // Beside -e, --exec-shared is a switch, and the word that it took is an address.
  const shared = flags.text("--exec-shared");
  if (shared !== undefined && flags.has("-e")) flags.positionals.unshift(shared);
  return flags;
}

function takeLong(flags: Flags, word: string, words: string[]): void {
  const [, name, attached] = /^([^=]*)(?:=(.*))?$/s.exec(word)!;
  const option = lookUp(flags, name.trimEnd(), word);
  if (!option.value && attached !== undefined) throw new UsageError(`${name} takes no value`);
  record(flags, option, name.trimEnd(), attached ?? nextValue(option, name, words));
}

function takeCluster(flags: Flags, word: string, words: string[]): void {
  if (word.length > 4 && flags.table.find(flags.command, `-${word}`)) {
    throw new UsageError(`unknown option '${word}'; did you mean -${word}?`);
  }
  for (let at = 1; at < word.length; at++) {
    const [name, rest] = [`-${word[at]}`, word.slice(at + 1)];
    const option = lookUp(flags, name, word);
    const attachesAddress = option.value === "LISTEN" && /^(\d{2,}$|=)|[:*]/.test(rest);
    if (rest && (attachesAddress || (option.value && !hasOptionalValue(option)))) {
      return record(flags, option, name, rest.replace(/^=/, ""));
    }
    record(flags, option, name, rest ? undefined : nextValue(option, name, words));
  }
}

function nextValue(option: OptionSpec, name: string, words: string[]): string | undefined {
  if (!option.value) return undefined;
  if (hasOptionalValue(option)) return isFlag(words[0]) ? undefined : words.shift();
  if (words.length === 0) throw new UsageError(`${name} needs a value: ${name} ${option.value}`);
  return words.shift();
}

function lookUp({ table, command }: Flags, name: string, word: string): OptionSpec {
  const option = table.find(command, name);
  if (option) return option;
  const homes = table.named(name).flatMap((each) => table.commandsWith(each));
  if (homes.length > 0) {
    const where = homes.map((home) => home === "main" ? "plain netrex" : commandLabel(home));
    const here = command === "main" ? "without a subcommand" : `in ${commandLabel(command)}`;
    throw new UsageError(`${name} has no effect ${here}; it goes with ${where.join(", ")}`);
  }
  const names = table.optionsOf(command).flatMap((each) => each.names);
  const isLong = name.startsWith("--");
  const hint = names.includes(RENAMED[name])
    ? `; did you mean ${RENAMED[name]}?`
    : Object.hasOwn(ADVICE, name)
    ? `; ${ADVICE[name]}`
    : didYouMean(isLong ? name : word, names) || `; see ${commandLabel(command)} --help`;
  throw new UsageError(
    `unknown option '${name}'${isLong || word === name ? "" : ` in '${word}'`}${hint}`,
  );
}

function fullChoice({ choices }: OptionSpec, spelling: string, value: string): string {
  const choice = choices!.find((forms) => forms.includes(value.trim().toLowerCase()));
  if (choice) return choice[0];
  const full = choices!.map(([name]) => name);
  const netcatHint = NETCAT_HINTS[spelling]?.(value);
  const hint = didYouMean(value, full) || (netcatHint ? `; ${netcatHint}` : "");
  throw badValue(value, spelling, `it takes ${full.join(", ")}${hint}`);
}

function record(flags: Flags, option: OptionSpec, spelling: string, value?: string): void {
  if (option.choices) value = fullChoice(option, spelling, value!);
  const earlier = flags.given.find((given) => given.option === option);
  if (!earlier || option.repeatable) flags.add({ option, spelling, value });
  else if (earlier.value !== value) {
    throw new UsageError(`${spelling} is given twice, with different values`);
  }
}
