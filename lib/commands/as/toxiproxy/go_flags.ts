// Splits arguments as Go's flag package does: one dash or two, no clusters, and `=` or a space.
import { UsageError } from "../../../base/errors.ts";
import { Arguments } from "../getopt.ts";

/**
 * Each option is its names without dashes, with a last `=` if it takes a value: `name n =`.
 * With `stopsAtOperand`, all from the first operand on is left as operands.
 */
export function goFlags(
  tool: string,
  options: readonly string[],
  args: readonly string[],
  stopsAtOperand = false,
): Arguments {
  const [given, words] = [new Arguments(tool), [...args]];
  for (let word; (word = words.shift()) !== undefined;) {
    const [, name, attached] = /^--?([^-=][^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    if (word === "--") given.operands.push(...words.splice(0));
    else if (!name) given.operands.push(word, ...stopsAtOperand ? words.splice(0) : []);
    else {
      const option = options.map((each) => each.split(" ")).find((names) => names.includes(name));
      if (!option) throw new UsageError(`${tool} has no option '-${name}' here`);
      if (option.at(-1) === "=") {
        const value = attached ?? words.shift();
        if (value === undefined) throw new UsageError(`${tool}'s -${name} needs a value`);
        given.add(option[0], value);
      } else if (/^(1|t|true)$/i.test(attached ?? "true")) given.add(option[0], "");
      else if (!/^(0|f|false)$/i.test(attached)) {
        throw new UsageError(`${tool}'s -${name} takes true or false`);
      }
    }
  }
  return given;
}
