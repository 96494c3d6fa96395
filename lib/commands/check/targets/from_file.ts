// `--from FILE`: targets, one a line, each followed by its own flags.
import { UsageError } from "../../../base/errors.ts";
import { withoutTypedSecrets } from "../../../base/secrets.ts";
import { readTextFile } from "../../../base/text.ts";
import { Flags } from "../../../cli/flags.ts";
import { parseCommandLine } from "../../../cli/parse.ts";
import type { CheckTarget, Place } from "../../../check/model.ts";
import { CHECK } from "../options.ts";
import { readCheckTargets, refuseTooMany } from "./targets.ts";

const WHOLE_RUN = [
  ...["--from", "--wait", "--any", "--count", "--concurrency", "--max-loss", "--interval"],
  ...["--junit", "--json", "-v", "--quiet", "--fail-status", "--run-anyway", "-h", "--help", "-V"],
];
/** Flags that cannot go together, so that a line's one replaces the command line's other. */
const RIVALS = [["--ca", "--insecure"], ["-4", "-6"]];
const CHECK_OPTIONS = new Set(CHECK.groups.flatMap(({ options }) => options));

interface Source {
  readonly place: Place;
  readonly words: string[];
}

export interface Line extends Source {
  readonly flags: Flags;
  readonly targets: readonly CheckTarget[];
  /** Whether it has flags for TLS, headers or sockets, and so cannot share the run's network. */
  readonly setsNetwork: boolean;
}

/** A line's flags, over those of the command line. Only its own are refused for having no effect. */
class LineFlags extends Flags {
  constructor(readonly own: Flags, defaults: Flags) {
    super(own.table, own.command);
    for (const flag of defaults.given) {
      const [name] = flag.option.names;
      const replaced = RIVALS.find((names) => names.includes(name)) ?? [name];
      if (flag.option.repeatable || !own.has(...replaced)) this.add(flag);
    }
    for (const flag of own.given) this.add(flag);
    this.positionals.push(...own.positionals);
  }

  override refuse(names: readonly string[], reason: string): void {
    this.own.refuse(names, reason);
  }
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

/** Puts the file and the line in front of any error about the input. */
export async function namingLine<T>({ place, words }: Source, read: () => Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const message = withoutTypedSecrets(error.message, words);
    throw new UsageError(`${place.file}, line ${place.line}: ${message}`);
  }
}

async function readLine(text: string, source: Source, defaults: Flags): Promise<Line | undefined> {
  source.words.push(...splitWords(text));
  if (source.words.length === 0) return undefined;
  const own = parseCommandLine(defaults.table, [defaults.command, ...source.words]);
  own.refuse(WHOLE_RUN, "is for the whole run, so it goes on the command line");
  if (own.trailing) throw new UsageError("a command after -- goes on the command line");
  if (own.positionals.length === 0) throw new UsageError("it has flags but no target");
  if (defaults.has("--count")) own.refuse(["--closed", "-p"], "cannot go with --count");
  const flags = new LineFlags(own, defaults);
  const setsNetwork = own.given.some(({ option }) => !CHECK_OPTIONS.has(option));
  return { ...source, flags, setsNetwork, targets: await readCheckTargets(flags) };
}

export async function readLines(defaults: Flags): Promise<Line[]> {
  const lines: Line[] = [];
  let count = 0;
  for (const file of defaults.all("--from", (path) => path)) {
    const before = count;
    const texts = readTextFile(file === "-" ? "/dev/stdin" : file, "--from").split("\n");
    for (const [at, text] of texts.entries()) {
      const source = { place: { file, line: at + 1 }, words: [] };
      const line = await namingLine(source, () => readLine(text, source, defaults));
      if (!line) continue;
      lines.push(line);
      refuseTooMany(count += line.targets.length);
    }
    if (count === before) throw new UsageError(`--from ${file} has no targets`);
  }
  return lines;
}
