import type { CommandSpec } from "../../cli/spec.ts";

export const COMPLETIONS: CommandSpec = {
  name: "completions",
  usages: [["completions bash|zsh|fish|man", "print a shell's completions, or the man page"]],
  examples: [
    ['eval "$(netrex completions bash)"', "complete in this bash"],
    ['eval "$(netrex completions zsh)"', "the same in zsh, after compinit"],
    ["netrex completions fish | source", "the same in fish"],
    ["netrex completions man > netrex.1", "save the man page"],
  ],
  roles: [],
  groups: [],
};
