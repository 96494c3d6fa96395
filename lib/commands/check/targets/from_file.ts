// `--from FILE`: targets, one a line, each followed by its own flags.
import { UsageError } from "../../../base/errors.ts";
import { readTextFile } from "../../../base/text.ts";
import { Flags } from "../../../cli/flags.ts";
import { type FileLine, linesOf, namingLine } from "../../../cli/line_file.ts";
import { parseCommandLine } from "../../../cli/parse.ts";
import type { CheckTarget } from "../../../check/model.ts";
import { CHECK } from "../options.ts";
import { readCheckTargets, refuseTooMany } from "./targets.ts";

export { namingLine };

const WHOLE_RUN = [
  ...[
    "--from",
    "--wait",
    "--any",
    "--count",
    "--concurrency",
    "--max-loss",
    "--interval",
    "--delay",
  ],
  ...[
    "--explain",
    "--junit",
    "--json",
    "-v",
    "--quiet",
    "--fail-status",
    "--run-anyway",
    "-h",
    "--help",
    "-V",
  ],
];
/** Flags that cannot go together, so that a line's one replaces the command line's other. */
const RIVALS = [["--ca", "--insecure"], ["-4", "-6"]];
const CHECK_OPTIONS = new Set(CHECK.groups.flatMap(({ options }) => options));

export interface Line extends FileLine {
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
      // A server is started once, and not for each line.
      if (name === "--start") continue;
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

async function readLine(source: FileLine, defaults: Flags): Promise<Line> {
  const own = parseCommandLine(defaults.table, [defaults.command, ...source.words]);
  own.refuse(WHOLE_RUN, "is for the whole run, so it goes on the command line");
  if (own.trailing) throw new UsageError("a command after -- goes on the command line");
  if (own.positionals.length === 0) throw new UsageError("it has flags but no target");
  if (defaults.has("--count")) own.refuse(["--closed", "-p"], "cannot go with --count");
  const flags = new LineFlags(own, defaults);
  const setsNetwork = own.given.some(({ option }) => !CHECK_OPTIONS.has(option));
  return { ...source, flags, setsNetwork, targets: await readCheckTargets(flags) };
}

function textOf(file: string): string {
  const variable = /^env:([A-Za-z_]\w*)$/.exec(file)?.[1];
  if (!variable) return readTextFile(file === "-" ? "/dev/stdin" : file, "--from");
  const text = Deno.env.get(variable);
  if (text === undefined) throw new UsageError(`--from ${file}: that variable is not set`);
  return text;
}

export async function readLines(defaults: Flags): Promise<Line[]> {
  const lines: Line[] = [];
  let count = 0;
  for (const file of defaults.all("--from", (path) => path)) {
    const before = count;
    const text = textOf(file);
    for (const source of linesOf(text, file)) {
      const line = await namingLine(source, () => readLine(source, defaults));
      lines.push(line);
      refuseTooMany(count += line.targets.length);
    }
    if (count === before) throw new UsageError(`--from ${file} has no targets`);
  }
  return lines;
}
