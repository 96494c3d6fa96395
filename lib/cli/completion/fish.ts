import type { OptionSpec } from "../spec.ts";
import type { OptionTable } from "../table.ts";
import { type Completable, completablesOf, HEADING, type Offer, offerFor } from "./model.ts";

const quoted = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;

function offering(offer: Offer): string {
  if (typeof offer !== "string") return `-f -a ${quoted(offer.join(" "))}`;
  return { text: "-f", file: "-F", program: "-f -a '(__fish_complete_command)'" }[offer];
}

function optionRule(option: OptionSpec): string {
  const names = option.names.map((name) =>
    name.replace(/^--?/, (dashes) => dashes === "-" ? "-s " : "-l ")
  );
  const value = option.value ? ` -r ${offering(offerFor(option))}` : "";
  return `${names.join(" ")}${value} -d ${quoted(option.help)}`;
}

function rules({ name, options, operands, runsProgram }: Completable): string[] {
  const inCommand = (rule: string) => `-n '__netrex_in ${name}' ${rule}`;
  return [
    ...options.map(optionRule).map(inCommand),
    ...operands === "text" ? [] : [inCommand(offering(operands))],
    ...runsProgram ? [inCommand("-a '(__netrex_after_dashes)'")] : [],
  ];
}

export function fishCompletion(table: OptionTable): string {
  const commands = completablesOf(table);
  const all = [
    "-f",
    ...commands.slice(1).map(({ name, meaning }) =>
      `-n 'test (count (commandline -opc)) = 1' -a ${name} -d ${quoted(meaning)}`
    ),
    ...commands.flatMap(rules),
  ];
  return `${HEADING}
function __netrex_in
    set -l words (commandline -opc)
    set -l command main
    contains -- "$words[2]" ${table.subcommands.join(" ")}; and set command $words[2]
    test $command = $argv[1]
end

function __netrex_after_dashes
    set -l words (commandline -opc)
    set -l dashes (contains -i -- -- $words); or return
    set -e words[1..$dashes]
    complete -C (string join -- ' ' (string escape -- $words) (commandline -ct) | string collect -a)
end

${all.map((rule) => `complete -c netrex ${rule}`).join("\n")}
`;
}
