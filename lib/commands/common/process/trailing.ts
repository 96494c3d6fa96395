// `--` ends the options, and it also comes before a command to run.
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";

/**
 * Gives the flags with all their operands, and the command if there is one. The words after `--` are
 * operands wherever the line can be read that way, up to any second `--`. `readOperands` throws a
 * `UsageError` if it cannot.
 */
export function splitCommand(
  flags: Flags,
  readOperands: (flags: Flags) => unknown,
): [Flags, string[]?] {
  const { positionals, trailing } = flags;
  if (!trailing) return [flags];
  const withCommand = (
    operands: readonly string[],
    command: string[],
  ): [Flags, string[]] => [Object.assign(withOperands(operands), { isControlled: true }), command];
  const withOperands = (words: readonly string[]) =>
    flags.where(() => true, [...positionals, ...words]);
  const reads = (words: readonly string[]) => {
    try {
      readOperands(withOperands(words));
      return true;
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      return false;
    }
  };
  if (reads(trailing)) return [withOperands(trailing)];
  const second = trailing.indexOf("--");
  const operands = trailing.slice(0, second);
  if (second > 0 && second + 1 < trailing.length && reads(operands)) {
    return withCommand(operands, trailing.slice(second + 1));
  }
  // Anything else is a mistake among the addresses, which the plan will name.
  const isCommand = reads([]) && !/^(\d+$|\*|\[|[\w.-]*:(\d|\/\/))/.test(trailing[0]);
  return isCommand ? withCommand([], trailing) : [withOperands(trailing)];
}
