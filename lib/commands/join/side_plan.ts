// One side, from its word and the options that are for it.
import { UsageError } from "../../base/errors.ts";
import type { Flags } from "../../cli/flags.ts";
import { badValue, duration, integer, nonZero, size, type ValueParser } from "../../cli/values.ts";
import { type FileSettings, inspect } from "../../local/file.ts";
import { splitWords } from "../../local/words.ts";
import { type Address, parseListen, parseTarget, type Target } from "../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../net/address/resolve.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { HAS_LIBC, LINUX } from "../../os/platform.ts";
import { parseTerminalSetup, type TerminalSetup } from "../../os/termios.ts";
import { defaultTransport } from "../common/endpoints.ts";
import { octal, planPermissions } from "../common/permissions_plan.ts";
import {
  crlf,
  endingAfterBytes,
  endingAt,
  endingAtEmpty,
  endingWithEmpty,
  ignoreEnd,
  noShutdown,
} from "../../engine/join/stages.ts";
import type { DatagramClients, Resource, Side } from "../../engine/join/side.ts";
import { planRetry } from "../common/runtime_plan.ts";

type LocalKind = "stdio" | "file" | "fifo" | "serial" | "pty" | "exec" | "shell" | "echo";

/** A side as it was written. */
export type Named =
  | { readonly kind: "listen"; readonly word: string; readonly address: Address }
  | {
    readonly kind: "target";
    readonly word: string;
    readonly address: Address;
    readonly target: Target;
  }
  | { readonly kind: LocalKind; readonly word: string; readonly rest: string };

export interface Use {
  readonly reads: boolean;
  readonly writes: boolean;
  /** Whether a limit, and not a command's exit, decides when the run is over. */
  readonly isTimed: boolean;
}

const NEEDS = { file: "PATH", fifo: "PATH", serial: "DEVICE", exec: "COMMAND", shell: "COMMAND" };

export function readSide(word: string, flags: Flags): Named {
  if (word.trim() === "-") return { kind: "stdio", word, rest: "" };
  // A space at the end may be part of a file's name, or of a command.
  const [, prefix, rest] =
    /^(listen|file|fifo|serial|pty|exec|shell|echo):(.*)$/s.exec(word.trimStart()) ?? [];
  const kind = prefix as LocalKind | "listen" | undefined;
  if (kind === "listen") {
    return {
      kind,
      word,
      address: parseListen(rest.trim(), defaultTransport(flags), LOOPBACK_HOST),
    };
  }
  if (!kind) {
    if (/^\.{0,2}\//.test(word) && !flags.has("-U")) {
      throw new UsageError(
        `'${word}' needs a kind: write file:${word}, serial:${word} or unix:${word}`,
      );
    }
    const target = parseTarget(word, defaultTransport(flags), LOOPBACK_HOST);
    if (target.copies > 1) throw new UsageError(`bad side '${word}': a side is one connection`);
    return { kind: "target", word, target, address: target.address };
  }
  if (kind in NEEDS && !rest.trim()) {
    throw new UsageError(`${kind}: needs more, as in ${kind}:${NEEDS[kind as keyof typeof NEEDS]}`);
  }
  if (kind === "echo" && rest.trim()) {
    throw new UsageError(`bad side '${word}': nothing follows echo:`);
  }
  if (kind === "fifo" ? !HAS_LIBC : (kind === "pty" || kind === "serial") && !LINUX) {
    throw new UsageError(`${kind}: is not available on this system`);
  }
  return { kind, word, rest };
}

export const isDatagram = (side: Named): boolean =>
  "address" in side && TRANSPORTS[side.address.transport].framing === "datagram";

const OPENINGS = {
  create: "create",
  truncate: "truncate",
  append: "append",
  exclusive: "createNew",
  inherited: "inherited",
};

const openings: ValueParser<FileSettings["open"]> = (text, flag) =>
  Object.fromEntries(
    text.toLowerCase().split(",").map((word) => word.trim()).flatMap((word) => {
      if (Object.hasOwn(OPENINGS, word)) return [[OPENINGS[word as keyof typeof OPENINGS], true]];
      if (word === "existing") return [];
      throw badValue(
        text,
        flag,
        "list any of create, truncate, append, exclusive and inherited, or write existing",
      );
    }),
  );

/** `usual` holds unless `--stty` is given. */
function terminalOf(flags: Flags, usual = ""): TerminalSetup {
  if (!LINUX) flags.refuse(["--stty", "--baud", "--pty"], "is available on Linux only");
  const baud = flags.get("--baud", integer(1, 100_000_000)) ?? "";
  return parseTerminalSetup(`${flags.text("--stty") ?? usual} ${baud}`);
}

function fileResource(
  kind: LocalKind,
  path: string,
  flags: Flags,
  { reads, writes }: Use,
): Resource {
  flags.atMostOne("--open", "--append");
  flags.atMostOne("--mode", "--create-mode");
  if (!HAS_LIBC) flags.refuse(["--create-mode"], "is not available on Windows");
  const appends = flags.has("--append");
  const isPlain = kind === "file" && (inspect(path)?.isFile ?? true);
  if (isPlain && reads && writes && !flags.has("--open")) {
    throw new UsageError(
      `file:${path} would be both read and written; add --one-way, --write-to or --open`,
    );
  }
  if (!writes) flags.refuse(["--append"], `has no effect on ${path}, which is only read`);
  const usual = isPlain && writes ? { create: true, truncate: !appends, append: appends } : {};
  const open = { ...flags.get("--open", openings) ?? usual, read: reads, write: writes };
  const file: FileSettings = {
    ...{ path, fifo: kind === "fifo", replaces: flags.has("--replace") },
    ...planPermissions(flags),
    createMode: flags.get("--create-mode", octal),
    open: writes ? open : { ...open, truncate: false, append: false },
    follows: flags.has("--ignore-eof"),
    ...{ stays: flags.has("--leave-file"), keepsAtime: flags.has("--no-atime") },
    terminal: terminalOf(flags, kind === "serial" ? "raw -echo clocal cread" : ""),
  };
  return { kind: "file", file };
}

function resourceOf(side: Named, flags: Flags, use: Use, given: NetSettings): Resource {
  if (!LINUX) flags.refuse(["--reuse-port", "--no-atime"], "is available on Linux only");
  const [sharesPort, stays] = [flags.has("--reuse-port"), flags.has("--leave-file")];
  const net = given && {
    ...given,
    ...{ tcp: { ...given.tcp, sharesPort }, udp: { ...given.udp, sharesPort } },
    unix: { ...given.unix, stays },
  };
  switch (side.kind) {
    case "target":
      return { kind: "target", target: side.target, net };
    case "listen": {
      const datagrams = (flags.text("--datagrams") ?? "peers") as DatagramClients;
      if (datagrams === "merged") flags.refuse(["-k"], "has no effect with --datagrams merged");
      const patience = flags.get("--accept-timeout", nonZero(duration));
      return { kind: "listen", address: side.address, net, datagrams, patience };
    }
    case "stdio":
      return { kind: "stdio", terminal: terminalOf(flags), keepsAtime: flags.has("--no-atime") };
    case "echo":
      return { kind: "echo" };
    case "pty": {
      const [replaces, waits] = [flags.has("--replace"), flags.has("--wait-open")];
      const terminal = terminalOf(flags, "raw -echo");
      return {
        kind: "pty",
        port: {
          link: side.rest || undefined,
          replaces,
          stays,
          waits,
          terminal,
          ...planPermissions(flags),
        },
      };
    }
    case "exec":
    case "shell":
      if (!flags.has("--pty")) {
        flags.refuse(["--stty", "--baud"], "needs --pty to apply to a command");
      }
      if (!HAS_LIBC) {
        flags.refuse(["--stderr"], "is not available on Windows; add 2>&1 to the command");
      }
      return {
        kind: "command",
        child: {
          command: side.kind === "exec" ? splitWords(side.rest) : side.rest,
          pty: flags.has("--pty") ? terminalOf(flags) : undefined,
          mergesStderr: flags.has("--stderr"),
          inherits: !use.reads ? "stdout" : !use.writes ? "stdin" : undefined,
          // On a terminal it is never told that its input has ended.
          impatient: flags.has("--pty") || (use.isTimed && use.reads),
        },
      };
    default:
      return fileResource(side.kind, side.rest, flags, use);
  }
}

/** These are for the file of `--write-to`, where there is one. */
export const FOR_OUTPUT = ["--open", "--append", "--create-mode", "--mode", "--owner", "--replace"];

function withOutput(
  side: Named,
  flags: Flags,
  use: Use,
  net: NetSettings,
): Pick<Side, "resource" | "output"> {
  const path = flags.text("--write-to");
  if (path === undefined) return { resource: resourceOf(side, flags, use, net) };
  if (!use.writes) flags.refuse(["--write-to"], `has no effect: nothing is sent to ${side.word}`);
  const part = (wanted: boolean) =>
    flags.where(({ option }) => FOR_OUTPUT.includes(option.names[0]) === wanted);
  const output: Side = {
    resource: path === "-"
      ? { kind: "stdio", terminal: [] }
      : fileResource("file", path, part(true), { ...use, reads: false }),
    ...{ isRead: false, keeps: false, isEndless: false, retry: { times: 0, interval: 0 } },
    stages: flags.has("--crlf") ? [crlf] : [],
  };
  return {
    resource: resourceOf(side, part(false), { ...use, reads: true, writes: false }, net),
    output,
  };
}

function hasNoEnd(side: Named, flags: Flags): boolean {
  if (isDatagram(side) || flags.has("--pty", "--no-shutdown", "--ignore-eof")) return true;
  if (side.kind === "stdio") return Deno.stdin.isTerminal();
  if (side.kind !== "file") return ["pty", "serial", "fifo"].includes(side.kind);
  const info = inspect(side.rest);
  return Boolean(info?.isFifo || info?.isCharDevice);
}

/** `net` is needed for a socket only. */
export function planSide(side: Named, flags: Flags, use: Use, net?: NetSettings): Side {
  if (!(side.kind === "target" && flags.has("-k")) && !flags.has("--retry")) {
    flags.refuse(["--interval"], "needs --retry, or -k on a target");
  }
  const { resource, output } = withOutput(side, flags, use, net!);
  const escape = flags.get("--escape", integer(0, 255));
  const most = flags.get("--max-bytes", size(1, Number.MAX_SAFE_INTEGER));
  return {
    copyPath: flags.text("--copy-to"),
    ...{ resource, output, isRead: use.reads, keeps: flags.has("-k") },
    retry: planRetry(flags),
    isEndless: hasNoEnd(side, flags),
    stages: [
      ...(flags.has("--end-at-empty") ? [endingAtEmpty] : []),
      ...(flags.has("--end-with-empty") ? [endingWithEmpty] : []),
      ...(flags.has("--ignore-eof") ? [ignoreEnd] : []),
      ...(most === undefined ? [] : [endingAfterBytes(most)]),
      ...(escape === undefined ? [] : [endingAt(escape)]),
      ...(flags.has("--crlf") ? [crlf] : []),
      ...(flags.has("--no-shutdown") && !isDatagram(side) ? [noShutdown] : []),
    ],
  };
}
