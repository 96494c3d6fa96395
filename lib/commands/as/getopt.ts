// Splits arguments as GNU's getopt_long does: clusters, attached values, options after operands,
// and any unambiguous start of a long name.
import { UsageError } from "../../base/errors.ts";
import { unsupported } from "./translation.ts";

export interface Grammar {
  readonly tool: string;
  /** Each option's spellings, with a last `=` if it takes a value: `-w --wait =`. */
  readonly options: readonly string[];
  /** Whether this option, just read, makes its value and all that follows one command. */
  takesRest?(name: string, soFar: Arguments): boolean;
}

/** An option is asked for by its first spelling. */
export class Arguments {
  readonly operands: string[] = [];
  /** What followed an option that takes the rest. */
  rest: string[] = [];
  readonly #values = new Map<string, string[]>();

  constructor(readonly tool: string) {}

  add(name: string, value: string): void {
    this.#values.set(name, [...this.all(name), value]);
  }

  has(...names: string[]): boolean {
    return names.some((name) => this.#values.has(name));
  }

  all(name: string): string[] {
    return this.#values.get(name) ?? [];
  }

  /** The last one counts. */
  get(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  /** The native flag for each of these options that was given, with its value if it has one. */
  renamed(switches: Record<string, string>, valued: Record<string, string> = {}): string[] {
    return [
      ...Object.keys(switches).filter((name) => this.has(name)).map((name) => switches[name]),
      ...Object.keys(valued).filter((name) => this.has(name))
        .flatMap((name) => [valued[name], this.get(name)!]),
    ];
  }

  /** Refuses any of these options, each with its advice. */
  refuse(advice: Record<string, string>): void {
    const name = Object.keys(advice).find((each) => this.has(each));
    if (name) throw unsupported(this.tool, name, advice[name]);
  }
}

export function getopt(grammar: Grammar, args: readonly string[]): Arguments {
  const { tool } = grammar;
  const options = grammar.options.map((option) => option.split(" "));
  const [given, words] = [new Arguments(tool), [...args]];

  function find(name: string): string[] {
    const exact = options.find((spellings) => spellings.includes(name));
    const near = options.filter((spellings) =>
      name.length > 2 && spellings.some((each) => each.startsWith(name))
    );
    if (exact || near.length === 1) return exact ?? near[0];
    const problem = near.length > 1 ? "has several options that start with" : "has no option";
    throw new UsageError(`${tool} ${problem} '${name}'`);
  }

  /** Whether it took a value. */
  function take(spelling: string, attached: string | undefined): boolean {
    const option = find(spelling);
    const takesValue = option.at(-1) === "=";
    const value = takesValue ? attached ?? words.shift() : "";
    if (value === undefined) throw new UsageError(`${tool}'s ${spelling} needs a value`);
    given.add(option[0], value);
    if (grammar.takesRest?.(option[0], given)) given.rest = words.splice(0);
    return takesValue;
  }

  for (let word; (word = words.shift()) !== undefined;) {
    if (word === "--") given.operands.push(...words.splice(0));
    else if (!/^-./.test(word)) given.operands.push(word);
    else if (word.startsWith("--")) {
      const [, name, attached] = /^([^=]*)(?:=(.*))?$/s.exec(word)!;
      if (!take(name, attached) && attached !== undefined) {
        throw new UsageError(`${tool}'s ${name} takes no value`);
      }
    } else {
      let at = 1;
      while (at < word.length && !take(`-${word[at]}`, word.slice(at + 1) || undefined)) at++;
    }
  }
  return given;
}
