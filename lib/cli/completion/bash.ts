// Needs no bash-completion package, and nothing newer than the bash 3.2 of macOS.
import type { OptionTable } from "../table.ts";
import { type Completable, completablesOf, HEADING, type Offer, offerFor } from "./model.ts";

function offering(offer: Offer): string {
  if (typeof offer !== "string") return `words='${offer.join(" ")}'`;
  return { text: "return", file: "action='file'", program: "action='command'" }[offer];
}

/** The arms of a `case` on COMMAND:PREVIOUS:CURRENT. */
function arms({ name, options, operands, runsProgram }: Completable): string[] {
  const values = options.filter(({ value }) => value).map((option) => {
    const patterns = option.names.map((spelling) => `${name}:${spelling}:*`);
    return `${patterns.join(" | ")}) ${offering(offerFor(option))} ;;`;
  });
  const spellings = options.flatMap(({ names }) => names);
  return [
    ...runsProgram ? [`${name}:--:*) ${offering("program")} ;;`] : [],
    ...runsProgram ? [`${name}:argument:*) ${offering("file")} ;;`] : [],
    ...values,
    `${name}:*:flag) ${offering(spellings)} ;;`,
    ...operands === "text" ? [] : [`${name}:*) ${offering(operands)} ;;`],
  ];
}

export function bashCompletion(table: OptionTable): string {
  const commands = completablesOf(table);
  const subcommands = table.subcommands;
  return `${HEADING}
_netrex() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]}
  local command=main kind=word words='' action='' at match
  COMPREPLY=()
  if ((COMP_CWORD > 1)); then
    case \${COMP_WORDS[1]} in ${subcommands.join(" | ")}) command=\${COMP_WORDS[1]} ;; esac
  fi
  # Bash makes three words of --name=value.
  if [[ $current == = ]]; then
    current=
  elif [[ $previous == = ]]; then
    previous=\${COMP_WORDS[COMP_CWORD - 2]}
  fi
  # In a cluster, the last letter takes the value.
  [[ $previous == -[!-]?* ]] && previous=-\${previous: -1}
  # No value that can be offered starts with a dash.
  [[ $current == -* ]] && kind=flag previous=
  for ((at = 1; at < COMP_CWORD - 1; at++)); do
    [[ \${COMP_WORDS[at]} == -- ]] && previous=argument
  done
  # Bash leaves the file of a redirection to this function too.
  [[ $current == *[\\<\\>] ]] && previous=$current current=
  [[ $previous == *[\\<\\>] ]] && command=redirection

  case $command:$previous:$kind in
    redirection:*) ${offering("file")} ;;
${commands.flatMap(arms).map((arm) => `    ${arm}`).join("\n")}
    *) ((COMP_CWORD == 1)) && ${offering(subcommands)} ;;
  esac
  [[ $action == file ]] && compopt -o filenames 2>/dev/null
  while IFS= read -r match; do
    COMPREPLY+=("$match")
  done < <(compgen \${action:+-A "$action"} -W "$words" -- "$current")
}
complete -F _netrex netrex
`;
}
