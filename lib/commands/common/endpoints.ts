// Reads listeners and targets from a command line, in netcrab's spelling or netcat's.
import { UsageError } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import type { Flags } from "../../cli/flags.ts";
import { didYouMean } from "../../cli/suggest.ts";
import { type Address, parseListen, parseTarget, type Target } from "../../net/address/address.ts";
import { parsePortList } from "../../net/address/ports.ts";
import { ANY_HOST } from "../../net/address/resolve.ts";
import { type Transport, TRANSPORTS } from "../../net/transports.ts";
import { tlsByDefault } from "./layer_plan.ts";

const MAX_SCAN_TARGETS = 1 << 18;

/** The transport of an address that names none. */
export function defaultTransport(flags: Flags): Transport {
  const [udp, unix] = [flags.has("-u", "--mc"), flags.has("-U")];
  if (tlsByDefault(flags)) {
    flags.refuse(["-u", "--mc", "-U"], "cannot go with TLS, which runs over TCP");
    return "tls";
  }
  return unix ? (udp ? "unixgram" : "unix") : udp ? "udp" : "tcp";
}

const withoutScheme = (word: string) =>
  word.includes("://") ? word.trim().replace(/^(tcp|udp|tls):\/\//i, "") : word.trim();

/** Whether a word is a host that still needs its port. */
function isHostAlone(word: string | undefined, transport: Transport): word is string {
  if (word === undefined || TRANSPORTS[transport].over === "unix") return false;
  const host = withoutScheme(word);
  return parseIp(host) !== undefined || /^\[[^\]]*\]$/.test(host) || !/^\d+$|[:=/]/.test(host);
}

function isPortAlone(word: string | undefined): word is string {
  return word !== undefined && /^[\w,-]+$/.test(word.trim());
}

function joinHostPort(word: string, port: string | number): string {
  const host = withoutScheme(word);
  const scheme = word.trim().slice(0, -host.length);
  return `${scheme}${host.includes(":") && host[0] !== "[" ? `[${host}]` : host}:${port}`;
}

export interface Listens {
  readonly listens: { address: Address; keep: boolean }[];
  /** The positionals that are left for targets. */
  readonly words: string[];
  /** Whether `-s` and `-p` named the listener, and so are not a source. */
  readonly tookSource: boolean;
}

export function readListens(flags: Flags, transport: Transport): Listens {
  const words = [...flags.positionals];
  const port = flags.text("-p");
  let tookSource = false;
  const listens = flags.given.filter(({ option }) => option.value === "LISTEN").map((given) => {
    let word = given.value;
    if (port !== undefined && !tookSource && (word === undefined || isHostAlone(word, transport))) {
      word ??= isHostAlone(words[0], transport) && !isPortAlone(words[1])
        ? words.shift()
        : undefined;
      if (word !== undefined) flags.refuse(["-s"], `and '${word}' both say where to listen`);
      word = joinHostPort(word ?? flags.text("-s") ?? ANY_HOST, port);
      tookSource = true;
    } else {
      word ??= words.shift();
      if (word === undefined) {
        throw new UsageError(`${given.spelling} needs an address, as in ${given.spelling} 9000`);
      }
      if (isHostAlone(word, transport) && isPortAlone(words[0])) {
        word = joinHostPort(word, words.shift()!);
      } else if (
        /^\d+$/.test(word) && flags.has("-s") && words.length === 0 && port === undefined
      ) {
        [word, tookSource] = [joinHostPort(flags.text("-s")!, word), true];
      }
    }
    const keep = given.option.names.includes("-L") || flags.has("-k", "--broker");
    return { address: parseListen(word, transport, ANY_HOST), keep };
  });
  return { listens, words, tookSource };
}

function refuseMisplacedCommand(flags: Flags, words: string[], transport: Transport): void {
  const { subcommands } = flags.table;
  const [first] = words;
  const isHostAndPort = words.length === 2 && /^\d+$/.test(words[1].trim());
  if (!isHostAlone(first, transport) || isHostAndPort || first.includes(".")) return;
  const hasPort = words.length === 2 && isPortAlone(words[1]);
  if (subcommands.includes(first) && !(hasPort && flags.table.command(first).yieldsToHost)) {
    throw new UsageError(`'${first}' must be the first word: netrex ${first} [options] ...`);
  }
  const hint = didYouMean(first, [...subcommands, "help"]).replace(" help?", " --help?");
  if (hint && !hasPort) {
    throw new UsageError(`unknown command '${first}'${hint}`);
  }
}

/** netcat scripts write `0 PORT` for this host. */
function withHostZero(words: readonly string[]): string[] {
  return words[0] === "0" && isPortAlone(words[1]) ? words.with(0, "127.0.0.1") : [...words];
}

export function readTargets(flags: Flags, words: string[], transport: Transport): Target[] {
  words = withHostZero(words);
  refuseMisplacedCommand(flags, words, transport);
  const isHostAndPort = words.length === 2 && isHostAlone(words[0], transport) &&
    isPortAlone(words[1]);
  return (isHostAndPort ? [joinHostPort(words[0], words[1].trim())] : words)
    .map((word) => parseTarget(word, transport));
}

/** Targets for `-z`: `HOST:PORTS` or `HOST PORTS...`, where PORTS is a list of ports and ranges. */
export function readScanTargets(positionals: readonly string[], transport: Transport): Target[] {
  const words = withHostZero(positionals);
  const targets: Target[] = [];
  const add = (withPort: (port: number) => string, list: string) => {
    const ports = parsePortList(list);
    const first = parseTarget(withPort(ports[0]), transport);
    for (const port of ports) targets.push({ ...first, address: { ...first.address, port } });
    if (targets.length > MAX_SCAN_TARGETS) {
      throw new UsageError(`-z takes at most ${MAX_SCAN_TARGETS} ports in all`);
    }
  };
  for (let next; (next = words.shift()) !== undefined;) {
    const word = next;
    const [, before, list] = /^(?!unix)(.*:)(\d+[,-][\d,-]*)$/i.exec(word.trim()) ?? [];
    if (isHostAlone(word, transport) && isPortAlone(words[0])) {
      do add((port) => joinHostPort(word, port), words.shift()!); while (
        isPortAlone(words[0]) && (/^\d/.test(words[0]) || words.length === 1)
      );
    } else if (list) add((port) => before + port, list);
    else {
      const target = parseTarget(word, transport);
      for (let copy = 0; copy < target.copies; copy++) targets.push(target);
    }
  }
  return targets;
}

/** With --via, a name that has no port is a private service on the relay. Port 0 stands for that. */
export function privateService(word: string, transport: Transport): Target | undefined {
  const [, scheme, host] =
    /^(?:(tcp|udp):\/\/)?([a-z\d.-]*[a-z][a-z\d.-]*)$/.exec(word.trim().toLowerCase()) ?? [];
  if (!host || /^\d+x\d+$/.test(host)) return undefined;
  return { address: { transport: scheme as Transport ?? transport, host, port: 0 }, copies: 1 };
}
