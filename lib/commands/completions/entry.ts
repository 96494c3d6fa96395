import { codeOf, failedTo, UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { writeAll } from "../../base/wire.ts";
import { bashCompletion } from "../../cli/completion/bash.ts";
import { fishCompletion } from "../../cli/completion/fish.ts";
import { zshCompletion } from "../../cli/completion/zsh.ts";
import { manPage } from "../../cli/manual/roff.ts";
import { didYouMean } from "../../cli/suggest.ts";
import type { OptionTable } from "../../cli/table.ts";
import { openOutput } from "../../os/stdio.ts";
import type { Command } from "../common/command.ts";

const WRITERS = new Map<string, (table: OptionTable) => string>([
  ["bash", bashCompletion],
  ["zsh", zshCompletion],
  ["fish", fishCompletion],
  ["man", manPage],
]);

export const run: Command = async ({ positionals, table }) => {
  const kinds = [...WRITERS.keys()];
  if (positionals.length !== 1) {
    throw new UsageError(`completions takes one of ${kinds.join(", ")}`);
  }
  const [kind] = positionals;
  // $SHELL is a path.
  const write = WRITERS.get(kind.trim().toLowerCase().replace(/.*\//, ""));
  if (!write) {
    const hint = didYouMean(kind, kinds);
    throw new UsageError(`no completions for '${kind}': it takes ${kinds.join(", ")}${hint}`);
  }
  await writeAll(openOutput("stdout"), encode(write(table))).catch((error) => {
    if (codeOf(error) !== "EPIPE") throw failedTo("write to stdout", error);
  });
  return 0;
};
