// socat's flags. They come before the addresses, and are never clustered.
import { UsageError } from "../../../base/errors.ts";
import { Arguments } from "../getopt.ts";
import { unsupported } from "../translation.ts";
import { plainInteger, plainTime } from "./address.ts";

const SWITCHES = /^(-[vxuU46sgDV]|-l[suh]|--experimental)$/;
const VALUED = /^(-[btTrRLWS]|-l[fp])(.*)$/s;

export function readArguments(args: readonly string[]): Arguments {
  const [given, words] = [new Arguments("socat"), [...args]];
  // A dash that is alone, or has options after it, is the address of stdio.
  while (/^-[^,!:]/.test(words[0] ?? "")) {
    const word = words.shift()!;
    const [, name, attached] = VALUED.exec(word) ?? [];
    const [, dees, level] = /^-(?:(d+)|d(\d))$/.exec(word) ?? [];
    if (dees ?? level) {
      for (let left = dees?.length ?? Number(level); left > 0; left--) given.add("-d", "");
    } else if (/^(-[h?]+|--help)$/.test(word)) given.add("-h", "");
    else if (SWITCHES.test(word)) given.add(word, "");
    else if (!name) throw unsupported("socat", word);
    else if (attached || words.length > 0) {
      const value = attached || words.shift()!;
      given.add(
        name,
        name === "-b" ? plainInteger(value) : /^-t$/i.test(name) ? plainTime(value) : value,
      );
    } else throw new UsageError(`socat's ${name} needs a value`);
  }
  given.operands.push(...words);
  return given;
}
