import type { OptionSpec } from "../spec.ts";
import type { OptionTable } from "../table.ts";
import { type Completable, completablesOf, HEADING, type Offer, offerFor } from "./model.ts";
import { shellQuote } from "./quote.ts";

function action(offer: Offer): string {
  if (typeof offer !== "string") return `(${offer.join(" ")})`;
  return { text: " ", file: "_files", program: "_command_names -e" }[offer];
}

/** In the syntax of `_arguments`, one for each spelling. */
function optionSpecs(option: OptionSpec): string[] {
  const { names, value, help, repeatable } = option;
  const uses = repeatable ? "*" : `(${names.join(" ")})`;
  const meaning = help.replace(/[\\[\]:]/g, "\\$&");
  const label = value?.replace(/[[\]:]/g, "");
  const argument = value
    ? `${value.startsWith("[") ? "::" : ":"}${label}:${action(offerFor(option))}`
    : "";
  return names.map((name) => {
    const joint = !value ? "" : name.startsWith("--") ? "=" : "+";
    return `${uses}${name}${joint}[${meaning}]${argument}`;
  });
}

function arm({ name, options, operands, runsProgram }: Completable): string {
  const specs = [
    ...options.flatMap(optionSpecs),
    ...name === "main" ? ["1: :_netrex_subcommands"] : [],
    `*:operand:${action(operands)}`,
  ];
  const program = `      if (( dashes < CURRENT )); then
        shift $dashes words
        (( CURRENT -= dashes ))
        _normal
        return
      fi\n`;
  return `    ${name})
${runsProgram ? program : ""}      _arguments -s -S \\
${specs.map((spec) => `        ${shellQuote(spec)}`).join(" \\\n")}
      ;;`;
}

export function zshCompletion(table: OptionTable): string {
  const commands = completablesOf(table);
  return `#compdef netrex
${HEADING}
_netrex_subcommands() {
  (( CURRENT == 2 )) || return
  local -a subcommands=(
${
    commands.slice(1).map(({ name, meaning }) => `    ${shellQuote(`${name}:${meaning}`)}`).join(
      "\n",
    )
  }
  )
  _describe command subcommands
}

_netrex() {
  local command=main
  if (( CURRENT > 2 )) && [[ $words[2] == (${table.subcommands.join("|")}) ]]; then
    command=$words[2]
    shift words
    (( CURRENT-- ))
  fi
  local dashes=\${words[(i)--]}
  case $command in
${commands.map(arm).join("\n")}
  esac
}

# It may be loaded from $fpath, or evaluated.
if [[ $funcstack[1] == _netrex ]]; then _netrex "$@"; else compdef _netrex netrex; fi
`;
}
