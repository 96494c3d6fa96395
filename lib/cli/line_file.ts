// Files whose lines are written like command lines: `check --from`, `up` and a relay's users.
import { UsageError } from "../base/errors.ts";
import { withoutTypedSecrets } from "../base/secrets.ts";

export interface FileLine {
  readonly file: string;
  /** Counted from 1. */
  readonly number: number;
  /** At least one. */
  readonly words: readonly string[];
}

/** Quotes group as in a shell. A backslash stays, for patterns and `--send`, except in `"\""`. */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (const [piece] of line.matchAll(/\s+|'[^']*'|"(?:\\.|[^"\\])*"|[^\s'"]+|['"]/gs)) {
    if (/^\s/.test(piece)) word = undefined;
    else if (word === undefined && piece[0] === "#") break;
    else if (/^['"]$/.test(piece)) throw new UsageError(`a ${piece} quote is not closed`);
    else {
      if (word === undefined) words.push("");
      const text = /^['"]/.test(piece) ? piece.slice(1, -1) : piece;
      word = words[words.length - 1] += piece[0] === '"' ? text.replaceAll('\\"', '"') : text;
    }
  }
  return words;
}

/** An error about the input gets the file and the line in front. Any other is left as it is. */
export function atLine({ file, number, words }: FileLine, error: unknown): unknown {
  if (!(error instanceof UsageError)) return error;
  return new UsageError(`${file}, line ${number}: ${withoutTypedSecrets(error.message, words)}`);
}

export async function namingLine<T>(line: FileLine, read: () => Promise<T> | T): Promise<T> {
  try {
    return await read();
  } catch (error) {
    throw atLine(line, error);
  }
}

/** The lines of `text` that are neither blank nor a comment. `readTextFile` gives such a text. */
export function* linesOf(text: string, file: string): Generator<FileLine> {
  for (const [at, line] of text.split("\n").entries()) {
    const number = at + 1;
    let words: string[];
    try {
      words = splitWords(line);
    } catch (error) {
      throw atLine({ file, number, words: [] }, error);
    }
    if (words.length > 0) yield { file, number, words };
  }
}
