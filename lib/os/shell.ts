// How a command line is run on Unix.

const PLAIN_WORDS = /^ *[\w./+-]+( +[\w./:=,@%+-]+)* *$/;

function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

function isProgram(word: string): boolean {
  if (word.includes("/")) return isFile(word);
  return (Deno.env.get("PATH") ?? "").split(":").some((folder) => isFile(`${folder}/${word}`));
}

let hasOddNames: boolean | undefined;

/**
 * dash and BusyBox drop variables whose names they could not set, such as `discovery.type`. Where
 * there are any, bash stands in, with dash's `echo` and no start-up files. With no bash, a line of
 * plain words is run with no shell.
 */
export function unixShellArgv(line: string): string[] {
  hasOddNames ??= Object.keys(Deno.env.toObject()).some((name) => !/^[A-Za-z_]\w*$/.test(name));
  if (!hasOddNames) return ["/bin/sh", "-c", line];
  if (isFile("/bin/bash")) return ["/bin/bash", "--norc", "-p", "+B", "-O", "xpg_echo", "-c", line];
  const words = line.trim().split(/ +/);
  return PLAIN_WORDS.test(line) && isProgram(words[0]) ? words : ["/bin/sh", "-c", line];
}
