// socat's addresses that are files, terminals and commands.
import { TERMINAL_FLAGS } from "../../../os/termios.ts";
import { commandLine, when } from "../common.ts";
import { unsupported } from "../translation.ts";
import { type Context, isTrue, type NativeSide, type SocatAddress } from "./address.ts";
import { splitCommand } from "./syntax.ts";

const SETS: Record<string, string> = {
  raw: "raw",
  sane: "sane",
  rawer: "raw,-echo,-echoe,-echok,-echonl,-iexten,-parenb,cs8",
  cfmakeraw: "raw,-echo,-echonl,-iexten,-parenb,cs8",
};
const STANDARD: Record<string, number> = { "/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2 };
const FILE_HINTS = "nonblock ndelay noctty largefile binary rdwr";

/** In stty's words. */
function terminalWords(address: SocatAddress): string[] {
  return address.each((name, value) => {
    if (Object.hasOwn(SETS, name)) return SETS[name];
    if (TERMINAL_FLAGS.includes(name)) return isTrue(name, value) ? name : `-${name}`;
    if (/^cs[5-8]$/.test(name)) return name;
    if (/^b[1-9]\d*$/.test(name)) return name.slice(1);
    if (name === "ispeed" || name === "ospeed") return value;
    return name === "vmin" || name === "vtime" ? `${name.slice(1)}=${value}` : undefined;
  });
}

function terminal(address: SocatAddress): string[] {
  const words = terminalWords(address);
  return when(words.length > 0, "--stty", words.join(","));
}

function descriptor(address: SocatAddress, number: number, context: Context): NativeSide {
  const atime = address.renamed({ noatime: "--no-atime" });
  if (number > 1) {
    const flags = ["--open", context.isWritten ? "inherited,append" : "inherited", ...atime];
    return { word: `file:/dev/fd/${number}`, flags, only: number === 2 ? "written" : undefined };
  }
  address.accept(`${FILE_HINTS} append creat`);
  return {
    word: "-",
    flags: [...terminal(address), ...atime],
    only: number === 1 ? "written" : undefined,
  };
}

function file(
  address: SocatAddress,
  path: string,
  implied: string[],
  context: Context,
): NativeSide {
  const [isRead, isWritten] = [address.isOn("rdonly"), address.isOn("wronly")];
  if (Object.hasOwn(STANDARD, path)) return descriptor(address, STANDARD[path], context);
  address.accept(FILE_HINTS);
  if (address.isOn("unlink-close")) throw unsupported("socat", "option unlink-close on a file");
  // A path that is missing is made even if it is only to be read.
  const isImplied = (name: string) =>
    implied.includes(name) && (name === "creat" || context.isWritten && !isRead);
  const asked = Object.entries({
    creat: "create",
    trunc: "truncate",
    append: "append",
    excl: "exclusive",
  })
    .flatMap(([name, word]) => when(address.isOn(name) || isImplied(name), word));
  return {
    word: `file:${path}`,
    flags: [
      "--open",
      asked.join(",") || "existing",
      ...address.renamed({ noatime: "--no-atime" }),
      ...address.fileMode(),
      ...address.ownership(),
      ...terminal(address),
    ],
    only: isRead ? "read" : isWritten ? "written" : undefined,
  };
}

function command(address: SocatAddress, usesShell: boolean): NativeSide {
  const [text] = address.parameters("COMMAND");
  // Every command has a session of its own, and is ended with the connection.
  address.accept("setsid sid setpgid pgid ctty tiocsctty sigint sigquit sighup pipes nofork");
  return {
    word: usesShell ? `shell:${text}` : `exec:${commandLine(splitCommand(text))}`,
    flags: [...address.renamed({ pty: "--pty", stderr: "--stderr" }), ...terminal(address)],
  };
}

function pty(address: SocatAddress): NativeSide {
  address.parameters("");
  address.accept("pty pty-interval nonblock unlink-early");
  const link = address.value("link");
  return {
    word: `pty:${link ?? ""}`,
    flags: [
      ...["--stty", terminalWords(address).join(",") || "keep"],
      ...address.renamed({ "wait-slave": "--wait-open" }),
      ...address.mode(0o666),
      ...address.ownership(),
      ...when(link, "--replace"),
      ...address.leaving(),
    ],
  };
}

function pipe(address: SocatAddress): NativeSide {
  address.accept(`${FILE_HINTS} noatime`);
  const leaving = address.leaving();
  if (address.parsed.parameters.length === 0) return { word: "echo:", flags: [] };
  const only = address.isOn("rdonly") ? "read" : address.isOn("wronly") ? "written" : undefined;
  const flags = [...address.fileMode(), ...address.ownership(), ...leaving];
  return { word: `fifo:${address.parameters("PATH")[0]}`, flags, only };
}

export function localSide(address: SocatAddress, context: Context): NativeSide | undefined {
  const { keyword, parsed: { head } } = address;
  const path = () => address.parameters("PATH")[0];
  const number = ["STDIN", "STDOUT", "STDERR"].indexOf(keyword);
  if (number >= 0 || /^(-|STDIO|\d+)$/.test(keyword)) {
    address.parameters("");
    return descriptor(address, number >= 0 ? number : Number(keyword) || 0, context);
  }
  switch (keyword) {
    case "FD":
      return /^\d+$/.test(address.parameters("NUMBER")[0])
        ? descriptor(address, Number(path()), context)
        : undefined;
    case "OPEN":
    case "FILE":
      return file(address, path(), [], context);
    case "CREATE":
    case "CREAT":
      return { ...file(address, path(), ["creat", "trunc"], context), only: "written" };
    case "GOPEN":
      return file(address, path(), ["creat", "append"], context);
    case "PIPE":
    case "FIFO":
    case "ECHO":
      return pipe(address);
    case "EXEC":
    case "SYSTEM":
    case "SHELL":
      return command(address, keyword !== "EXEC");
    case "PTY":
      return pty(address);
  }
  if (!head.includes("/")) return undefined;
  address.parameters("");
  return file(address, head, ["creat", "append"], context);
}
