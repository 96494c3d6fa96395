// Reads and checks the file of `netrex up`. Each line is a name and an ordinary command line.
import { causeOf, Failure, UsageError } from "../../base/errors.ts";
import type { Fields, Reporter } from "../../base/reporter.ts";
import { readTextFile } from "../../base/text.ts";
import type { Tap } from "../../capture/write/tap.ts";
import type { Flags } from "../../cli/flags.ts";
import { atLine, type FileLine, linesOf } from "../../cli/line_file.ts";
import { parseCommandLine } from "../../cli/parse.ts";
import type { OptionTable } from "../../cli/table.ts";
import type { Plan } from "../../engine/plan.ts";
import type { LineSpec } from "../../engine/up/line.ts";
import { variablePrefix } from "../common/process/beside.ts";
import type { Entry } from "../common/command.ts";

const MAX_LINES = 1_024;
const NAMED = /^([a-z][\w-]{0,62}):(.*)$/is;
const WHOLE_PROCESS = [
  ...["--control", "--control-token-file", "--control-open", "--inspect", "--show-secrets"],
  ...["-v", "--quiet", "--json", "--log"],
  ...["--sweep", "--sweep-timeout", "--sweep-match"],
];

/** Puts a line's name in front of all that it reports. */
function reporterFor(route: string, inner: Reporter): Reporter {
  const named = (message: string, fields?: Fields) =>
    [`${route}: ${message}`, { ...fields, route }] as const;
  return {
    event: (name, message, fields) => inner.event(name, ...named(message, fields)),
    detail: (name, message, fields) => inner.detail(name, ...named(message, fields)),
    result: (name, message, fields) => inner.result(name, ...named(message, fields)),
    warn: (message, fields) => inner.warn(...named(message, fields)),
    error: (message, fields) => inner.error(...named(message, fields)),
    live: () => {},
    flush: () => inner.flush(),
  };
}

/** The space on either side of the colon is optional, and so is the word `netrex`. */
function splitName(
  { words: [first, ...others] }: FileLine,
  table: OptionTable,
): [string, string[]] {
  if (others[0]?.startsWith(":") && !first.includes(":")) first += others.shift();
  const [, name, attached] = NAMED.exec(first) ?? [];
  if (!name) {
    const hint = table.subcommands.includes(first)
      ? "has no name"
      : "does not begin with a name and a colon";
    throw new UsageError(
      `it ${hint}; write NAME: COMMAND-LINE, as in db: forward 0 localhost:5432`,
    );
  }
  const words = attached ? [attached, ...others] : others;
  if (words[0] === "netrex") words.shift();
  if (words.length === 0) throw new UsageError(`${name} has no command line`);
  return [name, words];
}

function refuseUnshareable(flags: Flags): void {
  flags.refuse(WHOLE_PROCESS, "is for the whole process, so it goes on the command line");
  flags.refuse(["--user"], "would change every line; run netrex up as that user");
  flags.refuse(["--workers"], "cannot be in a file, whose lines are all in one process");
  flags.refuse(["-h", "--help", "-V", "--dialect", "-z"], "cannot be in a file");
  // In `join`, it parts the two sides.
  if (flags.trailing && flags.command !== "join") {
    throw new UsageError("a command after -- goes on the command line");
  }
}

export class UpFile {
  /** A recording outlives its line's runs, since a second run could not make the file again. */
  readonly #taps = new Map<string, Promise<Tap>>();

  /** `path` is where it is read from, and `shown` how the user named it. */
  constructor(
    readonly path: string,
    readonly shown: string,
    readonly table: OptionTable,
    readonly load: (flags: Flags) => Promise<Entry>,
    readonly reporter: Reporter,
  ) {}

  /** Checks every line but those that are `known`, and opens no socket. */
  async read(known: (name: string, text: string) => LineSpec | undefined): Promise<LineSpec[]> {
    const specs: LineSpec[] = [];
    const taken = new Map<string, number>();
    for (const line of linesOf(readTextFile(this.path, "the file", this.shown), this.shown)) {
      try {
        if (specs.length === MAX_LINES) throw new UsageError(`the limit is ${MAX_LINES} lines`);
        const [name, words] = splitName(line, this.table);
        const [prefix, text] = [variablePrefix(name), JSON.stringify(words)];
        if (taken.has(prefix)) {
          throw new UsageError(
            `the name ${name} is that of line ${taken.get(prefix)}, or too like it`,
          );
        }
        taken.set(prefix, line.number);
        const replan = () => this.#plan(name, words);
        const locate = (error: unknown) => located(line, error);
        specs.push(known(name, text) ?? { name, text, plan: await replan(), replan, locate });
      } catch (error) {
        throw located(line, error);
      }
    }
    if (specs.length === 0) throw new UsageError(`${this.shown} has no lines to run`);
    return specs;
  }

  async #plan(name: string, words: readonly string[]): Promise<Plan> {
    const flags = parseCommandLine(this.table, words);
    flags.isControlled = true;
    refuseUnshareable(flags);
    const { plan: planner } = await this.load(flags);
    if (!planner) {
      const hint = flags.command === "as" ? "; netrex as --show prints its native form" : "";
      throw new UsageError(`${flags.command} cannot be a line of a file${hint}`);
    }
    const plan = await planner(flags, reporterFor(name, this.reporter));
    if (plan.readsStdin) {
      const hint = flags.command === "main" ? "; add -d to leave it alone" : "";
      throw new UsageError(`it reads stdin, which the lines of a file cannot share${hint}`);
    }
    const { openTap } = plan.settings;
    if (!openTap) return plan;
    const settings = {
      ...plan.settings,
      openTap: () => this.#tap(flags.text("--record")!, openTap),
    };
    return { ...plan, settings };
  }

  async #tap(path: string, open: (reporter: Reporter) => Promise<Tap>): Promise<Tap> {
    if (!this.#taps.has(path)) this.#taps.set(path, open(this.reporter));
    const tap = await this.#taps.get(path)!.catch((error) => {
      this.#taps.delete(path);
      throw error;
    });
    return {
      attach: (endpoint, kind) => tap.attach(endpoint, kind),
      close: () => Promise.resolve(true),
    };
  }

  /** Resolves to false if a recording missed anything. */
  async closeRecordings(runFailed: boolean): Promise<boolean> {
    const taps = await Promise.all(this.#taps.values());
    return (await Promise.all(taps.map((tap) => tap.close(runFailed)))).every(Boolean);
  }
}

function located(line: FileLine, error: unknown): Error {
  if (error instanceof UsageError) return atLine(line, error) as UsageError;
  return new Failure(`${line.file}, line ${line.number}: ${causeOf(error)}`);
}
