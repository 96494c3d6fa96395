// What a stand-in makes of another tool's arguments. It opens nothing itself.
import { UsageError } from "../../base/errors.ts";

/** `--show` prints the variable in place of the value. */
export interface Secret {
  readonly variable: string;
  readonly value: string;
}

/** One argument. It is in parts if one of them is a secret. */
export type Word = string | readonly (string | Secret)[];

export interface NativeLine {
  /** What follows `netrex`. */
  readonly args: readonly Word[];
  readonly env?: Readonly<Record<string, Word>>;
}

/** What the tool says without doing anything, as for `--help`. With a status, it goes to stderr. */
export interface Answer {
  readonly print: string;
  readonly status?: number;
}

export type Translation = NativeLine | Answer;

/** Throws a `UsageError` for whatever it cannot carry over. `name` is what it was called by. */
export type Translate = (args: readonly string[], name: string) => Translation;

/** `what` is the flag, address or option as the user wrote it. */
export function unsupported(tool: string, what: string, advice?: string): UsageError {
  return new UsageError(`${tool}'s ${what} is not supported${advice ? `; ${advice}` : ""}`);
}

const partsOf = (word: Word) => typeof word === "string" ? [word] : word;

export function valueOf(word: Word): string {
  return partsOf(word).map((part) => typeof part === "string" ? part : part.value).join("");
}

export function secretsOf({ args, env = {} }: NativeLine): Secret[] {
  return [...Object.values(env), ...args].flatMap(partsOf).filter((part) =>
    typeof part !== "string"
  );
}

/** Quotes only what needs it. */
export function quoted(word: Word): string {
  return partsOf(word).map((part) => {
    if (typeof part !== "string") return `"$${part.variable}"`;
    return /^(?!=)[\w@%+=:,./-]+$/.test(part) ? part : `'${part.replaceAll("'", "'\\''")}'`;
  }).join("");
}

export function shellLine({ args, env = {} }: NativeLine): string {
  const settings = Object.entries(env).map(([name, value]) => `${name}=${quoted(value)}`);
  return [...settings, "netrex", ...args.map(quoted)].join(" ");
}
