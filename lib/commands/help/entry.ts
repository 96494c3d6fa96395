import { UsageError } from "../../base/errors.ts";
import { didYouMean } from "../../cli/suggest.ts";
import type { Command } from "../common/command.ts";

export const run: Command = ({ positionals: [name], table }, _status, runLine) => {
  if (name === undefined) return runLine(["-h"]);
  if (table.subcommands.includes(name)) return runLine([name, "--help"]);
  const hint = didYouMean(name, table.subcommands) || "; netrex -h lists the commands";
  throw new UsageError(`unknown command '${name}'${hint}`);
};
