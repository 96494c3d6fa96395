// OpenBSD's netcat, as Debian has it.
import { UsageError } from "../../../base/errors.ts";
import { getopt } from "../getopt.ts";
import type { Translate } from "../translation.ts";

const OPTIONS = [
  ...[..."46bCdklNnUuvz"].map((letter) => `-${letter}`),
  ...[..."IMOpqswXx"].map((letter) => `-${letter} =`),
];

export const translate: Translate = (args) => {
  const given = getopt({ tool: "nc", options: OPTIONS }, args);
  if (given.operands.length === 0 && !given.has("-p")) throw new UsageError("nc needs a port");
  return {
    args: [
      ...given.renamed(
        Object.fromEntries([..."46bCdknUuz"].map((letter) => [`-${letter}`, `-${letter}`])),
        { "-I": "--rb", "-O": "--sb", "-M": "--ttl", "-p": "-p", "-s": "-s", "-w": "-w" },
      ),
      ...given.renamed({}, { "-q": "-q", "-X": "-X", "-x": "-x" }),
      ...(given.has("-N", "-q", "-z") ? [] : ["--no-shutdown"]),
      ...(given.has("-v") ? ["-v", "--dialect", "nc"] : ["--quiet"]),
      ...(given.has("-l") ? ["-l"] : []),
      ...given.operands,
    ],
  };
};
