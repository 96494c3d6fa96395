// Which of the words in a Redis command or its reply are credentials.
import { isCredential } from "./names.ts";
import { type Secret, shifted } from "./secrets.ts";
import { findInText } from "./text.ts";

const isCommand = (words: readonly string[], names: RegExp) =>
  names.test(`${words[0]} ${words[1]?.slice(0, 20)} `.toUpperCase());

const PAIRS_FROM: readonly (readonly [RegExp, number])[] = [
  [/^(CONFIG SET|H(M?SET|SETNX)) /, 2],
  [/^(SENTINEL (SET|CONFIG)|XADD) /, 3],
  [/^MSET(NX)? /, 1],
];

/** How many characters of a command's word may be shown before its secret, if it has one. */
export function secretStart(words: readonly string[], at: number): number | undefined {
  if (at === 0) return undefined;
  if (isCommand(words, /^ACL SETUSER /)) return at > 2 && /^[<>#!]/.test(words[at]) ? 1 : undefined;
  const isAfter = (count: number, word: string) => words[at - count]?.toUpperCase() === word;
  const pairsFrom = PAIRS_FROM.find(([names]) => isCommand(words, names))?.[1] ?? Infinity;
  const isSecret = (isCommand(words, /^AUTH /) && at === words.length - 1) ||
    (isCommand(words, /^HELLO /) && isAfter(2, "AUTH")) ||
    (isCommand(words, /^MIGRATE /) && (isAfter(1, "AUTH") || isAfter(2, "AUTH2"))) ||
    (isCommand(words, /^(SET|SETNX|GETSET) /) && at === 2 && isCredential(words[1])) ||
    (isCommand(words, /^P?SETEX /) && at === 3 && isCredential(words[1])) ||
    (at > pairsFrom && (at - pairsFrom) % 2 === 1 && isCredential(words[at - 1]));
  return isSecret ? 0 : undefined;
}

/** Whether a string of the reply to `command` is one. `before` is the item before it in its list. */
export function isSecretReply(command: readonly string[], at: number, before: string): boolean {
  if (isCommand(command, /^ACL GENPASS /)) return true;
  if (isCommand(command, /^(GET|GETDEL|GETEX|GETSET|MGET) /)) {
    return isCredential(command[1 + at] ?? "");
  }
  if (isCommand(command, /^HM?GET /)) return isCredential(command[2 + at] ?? "");
  const hasPairs = isCommand(command, /^(CONFIG GET|HGETALL|HSCAN|X(REV)?RANGE|XREAD(GROUP)?) /);
  return hasPairs && at % 2 === 1 && isCredential(before);
}

/** In a command as one types it, which is also how its title is written. */
export function findInCommand(line: string): Secret[] {
  const matches = [...line.matchAll(/"((?:[^"\\]|\\.)*)"|'([^']*)'|(\S+)/g)];
  const words = matches.map(([, double, single, bare]) => double ?? single ?? bare);
  return matches.flatMap(({ index, 3: bare }, at) => {
    const [start, kept] = [index + (bare ? 0 : 1), secretStart(words, at)];
    if (kept !== undefined) {
      return [{ name: "", start: start + kept, end: start + words[at].length }];
    }
    // A word in double quotes is escaped as a string of JSON is.
    if (line[index] === '"' && !bare) return shifted(findInText(`["${words[at]}"]`), start - 2);
    return shifted(findInText(words[at]), start);
  });
}
