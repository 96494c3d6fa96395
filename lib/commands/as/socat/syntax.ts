// socat's addresses as text: `KEYWORD:PARAMETER:...,OPTION=VALUE,...`, or two with `!!` between.
import { UsageError } from "../../../base/errors.ts";

export interface Parsed {
  /** A keyword, `-`, a descriptor's number or a path. */
  readonly head: string;
  readonly parameters: readonly string[];
  readonly options: readonly (readonly [name: string, value?: string])[];
}

const CLOSERS: Record<string, string> = { "'": "'", '"': '"', "(": ")", "[": "]", "{": "}" };
const ESCAPES: Record<string, string> = {
  ...{ a: "\x07", b: "\b", f: "\f", n: "\n" },
  ...{ r: "\r", t: "\t", v: "\v" },
};
const MAX_DEPTH = 100;

/** No error quotes the text, which may hold a password. */
const bad = (why: string) => new UsageError(`bad socat address: ${why}`);

class Scanner {
  #at = 0;

  constructor(readonly text: string) {}

  get isOver(): boolean {
    return this.#at >= this.text.length;
  }

  skip(mark: string): boolean {
    const isThere = this.text.startsWith(mark, this.#at);
    if (isThere) this.#at += mark.length;
    return isThere;
  }

  /**
   * Reads up to one of `ends`. Quotes and brackets hide those. The outermost quotes are dropped and
   * brackets are kept; a backslash works everywhere, even between single quotes.
   */
  token(ends: readonly string[], depth = 0): string {
    if (depth > MAX_DEPTH) throw bad(`it nests more than ${MAX_DEPTH} deep`);
    let token = "";
    while (!this.isOver && !ends.some((end) => this.text.startsWith(end, this.#at))) {
      const character = this.text[this.#at++];
      const closer = ends[0] === "'" ? undefined : CLOSERS[character];
      if (character === "\\") token += this.#escaped();
      else if (!closer) token += character;
      else {
        const inside = this.token([closer], depth + 1);
        if (!this.skip(closer)) throw bad(`a ${character} is not closed`);
        token += depth === 0 && closer === character ? inside : character + inside + closer;
      }
    }
    return token;
  }

  #escaped(): string {
    if (this.isOver) throw bad("it ends in a backslash");
    const character = this.text[this.#at++];
    if (character === "0") throw bad("it holds a NUL");
    return ESCAPES[character] ?? character;
  }
}

function single(scanner: Scanner): Parsed {
  const head = scanner.token([":", ",", "!!"]);
  const parameters: string[] = [];
  const options: [string, string?][] = [];
  while (scanner.skip(":")) parameters.push(scanner.token([":", ",", "!!"]));
  while (scanner.skip(",")) {
    const name = scanner.token(["=", ",", "!!"]);
    if (scanner.skip("=")) options.push([name, scanner.token([",", "!!"])]);
    else if (name) options.push([name]);
  }
  return { head, parameters, options };
}

/** What is read, and what is written if that is another address. */
export function parseAddress(text: string): [Parsed, Parsed?] {
  const scanner = new Scanner(text);
  const first = single(scanner);
  if (!scanner.skip("!!")) return [first];
  const second = single(scanner);
  if (!scanner.isOver) throw bad("it has more than one !!");
  return [first, second];
}

/** The program and arguments of `EXEC`, whose quotes are read a second time. */
export function splitCommand(text: string): string[] {
  const scanner = new Scanner(text);
  const words: string[] = [];
  while (!scanner.isOver) if (!scanner.skip(" ")) words.push(scanner.token([" "]));
  return words;
}
