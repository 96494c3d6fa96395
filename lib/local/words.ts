import { UsageError } from "../base/errors.ts";

const PIECE = /(\s+)|'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)|([^\s'"\\]+)|./gs;

/** A command's words, split and unquoted as a shell would. Nothing is expanded. */
export function splitWords(command: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (const [, space, single, double, escaped, plain] of `${command} `.matchAll(PIECE)) {
    const text = single ?? double?.replace(/\\([\\"$`])/g, "$1") ?? escaped ?? plain;
    if (text !== undefined) word = (word ?? "") + text;
    else if (!space) throw new UsageError(`bad command '${command}': a quote is not closed`);
    else if (word !== undefined) word = void words.push(word);
  }
  if (word !== undefined) throw new UsageError(`bad command '${command}': it ends in a backslash`);
  return words;
}
