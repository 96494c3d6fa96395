// Gives each option to the side that it is for, and checks the whole before anything opens.
import { UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags, GivenFlag } from "../../cli/flags.ts";
import { parseAs } from "../../cli/parse.ts";
import { duration, size } from "../../cli/values.ts";
import { inspect } from "../../local/file.ts";
import type { NetSettings } from "../../net/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { planDialectNet } from "../common/dialect_net_plan.ts";
import { DRAIN, SILENCE, TRACE } from "../common/options/connecting.ts";
import { FAULTS, RECORDING, STATUS } from "../common/options/service.ts";
import { planTrace } from "../common/trace_plan.ts";
import { BOTH_SIDES } from "./options.ts";
import { dialectOf } from "../../local/status.ts";
import { resourcesOf, type Side } from "../../engine/join/side.ts";
import { FOR_OUTPUT, isDatagram, type Named, planSide, readSide } from "./side_plan.ts";
import { clientIndex, Join } from "../../engine/join/join.ts";
import { Joined } from "../../engine/join/policy.ts";
import type { Plan } from "../../engine/plan.ts";
import { DEFAULT_NAME } from "../../engine/route_table.ts";
import { CONTROL } from "../common/options/control.ts";
import { arePlain } from "../common/polling.ts";
import { clientCount, planCarrying } from "../common/runtime_plan.ts";

const MAX_SEND = 65_507;
const FOR_BOTH = new Set([
  ...[BOTH_SIDES, CONTROL, FAULTS, RECORDING, STATUS].flatMap(({ options }) => options),
  ...[DRAIN, SILENCE, ...TRACE],
]);

type Suits = (side: Named) => boolean;

const kinds = (list: string): Suits => ({ kind }) => list.split(" ").includes(kind);
const isSocket = kinds("listen target");
const isLocal: Suits = (side) => !isSocket(side);
const anySide: Suits = () => true;
const isUnix: Suits = (side) =>
  "address" in side && TRANSPORTS[side.address.transport].over === "unix";
const hasFile: Suits = (side) =>
  side.kind === "listen" ? isUnix(side) : kinds("file fifo serial pty")(side);
const terminals = [kinds("serial pty"), kinds("file exec shell"), kinds("stdio")];

/** An option goes to the sides that pass the first test that any passes. Others go to sockets. */
const SUITS: Record<string, Suits[]> = {
  "--keep-open": [kinds("listen"), kinds("target")],
  "--datagrams": [(side) => side.kind === "listen" && isDatagram(side)],
  "--accept-timeout": [kinds("listen")],
  "--reuse-port": [(side) => side.kind === "listen" && !hasFile(side)],
  "--max-bytes": [anySide],
  "--end-at-empty": [isDatagram],
  "--end-with-empty": [isDatagram],
  "--copy-to": [anySide],
  "--write-to-next": [anySide],
  "--leave-file": [(side) => kinds("fifo pty")(side) || isUnix(side)],
  "--no-atime": [kinds("file"), kinds("stdio")],
  "--retry": [kinds("target"), anySide],
  "--interval": [kinds("target"), anySide],
  "--crlf": [isSocket, kinds("serial pty"), anySide],
  "--no-shutdown": [isSocket, anySide],
  "--ignore-eof": [isLocal, anySide],
  "--escape": [kinds("stdio"), anySide],
  "--append": [kinds("file")],
  "--open": [kinds("file")],
  "--write-to": [kinds("file fifo"), kinds("stdio"), anySide],
  "--baud": terminals,
  "--stty": terminals,
  "--pty": [kinds("exec shell")],
  "--stderr": [kinds("exec shell")],
  "--wait-open": [kinds("pty")],
  "--create-mode": [kinds("file fifo")],
  "--mode": [hasFile],
  "--owner": [hasFile],
  "--replace": [hasFile],
};

/** On both sides at once these would undo each other, or lose a file. */
const FOR_ONE = [
  "--keep-open",
  "--crlf",
  "--write-to",
  "--replace",
  "--open",
  "--max-bytes",
  "--copy-to",
];

const isForBoth = ({ option }: GivenFlag) => FOR_BOTH.has(option) || option.names[0] === "-m";

function sidesFor({ option, spelling }: GivenFlag, sides: Named[], flags: Flags): Named[] {
  const name = option.names.at(-1)!;
  const output = flags.given.find((flag) => flag.option.names[0] === "--write-to");
  if (output && FOR_OUTPUT.includes(name)) return sidesFor(output, sides, flags);
  const suited = (SUITS[name] ?? [isSocket]).map((suits) => sides.filter((side) => suits(side)))
    .find(({ length }) => length > 0);
  if (!suited) {
    throw new UsageError(
      `${spelling} has no effect on ${sides.map(({ word }) => word).join(" or ")}`,
    );
  }
  if (suited.length > 1 && FOR_ONE.includes(name)) {
    throw new UsageError(
      `${spelling} suits both sides; say which with: SIDE [options] -- SIDE [options]`,
    );
  }
  // Of two files, only the one that is written can be appended to.
  if (suited.length > 1 && name === "--append") {
    return [suited[flags.has("--one-way-back") ? 0 : 1]];
  }
  return suited;
}

const isSplit = (part?: Flags) => part?.has("--write-to-next") ?? false;

/** The flags and the sides between one `--` and the next. Without any there is a single part. */
function partsOf(flags: Flags): Flags[] {
  const parts = [flags];
  for (let rest; (rest = parts.at(-1)!.trailing);) {
    parts.push(parseAs(flags.table, "join", ["join", ...rest]));
  }
  const words = parts.length === 1 ? 2 : 1;
  if (
    parts.length * words - parts.filter(isSplit).length !== 2 ||
    parts.some(({ positionals }) => positionals.length !== words)
  ) {
    const hint = parts.some(isSplit) ? "IN --write-to-next -- OUT -- SIDE" : "listen:9000 exec:cat";
    throw new UsageError(`join needs two sides, as in: netrex join ${hint}`);
  }
  parts.forEach((part, at) => {
    part.atMostOne("--write-to", "--write-to-next");
    if (at === parts.length - 1) part.refuse(["--write-to-next"], "needs -- and a side after it");
    if (!isSplit(parts[at - 1])) return;
    part.refuse(
      ["--write-to", "--write-to-next", "-k", "--copy-to"],
      "cannot go on a side that is only written to",
    );
  });
  const misplaced = parts.slice(1).flatMap(({ given }) => given).find(isForBoth);
  if (misplaced) {
    throw new UsageError(`${misplaced.spelling} is for both sides, so it goes before --`);
  }
  return parts;
}

function planSockets(flags: Flags, sides: Named[], reporter: Reporter): NetSettings {
  const listens = sides.flatMap((side) => side.kind === "listen" ? [side.address] : []);
  const targets = sides.flatMap((side) => side.kind === "target" ? [side.target] : []);
  return planDialectNet(flags, { listens, targets }, reporter);
}

/** Even where loops are allowed, no file is emptied before it has been read. */
function refuseOneFile(sides: readonly Side[], allowsLoops?: boolean): void {
  const files = sides.flatMap(resourcesOf)
    .flatMap((resource) =>
      resource.kind === "file" ? [{ ...resource.file, info: inspect(resource.file.path) }] : []
    );
  for (const { path, info, open } of files) {
    const isRead = files.some((other) =>
      other.info !== info && other.open.read && other.info?.ino === info?.ino &&
      other.info?.dev === info?.dev
    );
    if (info?.isFile && info.ino && open.write && isRead && (!allowsLoops || open.truncate)) {
      throw new UsageError(`${path} would be written while it is read`);
    }
  }
}

export function planJoin(flags: Flags, reporter: Reporter): Plan {
  flags.atMostOne("--one-way", "--one-way-back");
  const isRead = [!flags.has("--one-way-back"), !flags.has("--one-way")];
  const isTimed = flags.has("--linger", "-w");
  const named: Named[] = [];
  const sides: Side[] = [];
  partsOf(flags).forEach((part, index, parts) => {
    const isOutput = isSplit(parts[index - 1]);
    const own = part.positionals.map((word) => readSide(word, part));
    const takers = new Map(
      part.given.filter((flag) => !isForBoth(flag)).map((
        flag,
      ) => [flag, sidesFor(flag, own, part)]),
    );
    const flagsFor = (some: Named[]) =>
      part.where((flag) => takers.get(flag)?.some((side) => some.includes(side)) ?? false);
    const sockets = own.filter((side) => isSocket(side));
    const netFlags = flagsFor(sockets)
      .where(({ option }) => !part.has("--write-to") || !FOR_OUTPUT.includes(option.names[0]));
    flags.given.filter(({ option }) => option === SILENCE).forEach((flag) => netFlags.add(flag));
    const net = sockets.length > 0 ? planSockets(netFlags, sockets, reporter) : undefined;
    for (const side of own) {
      const at = sides.length - (isOutput ? 1 : 0);
      if (!isRead[0] || !isRead[1]) part.refuse(["--write-to-next"], "has no use in one direction");
      const use = {
        reads: isRead[at] && !isOutput,
        writes: isRead[1 - at] && !isSplit(part),
        isTimed,
      };
      const planned = planSide(side, flagsFor([side]), use, net);
      sides[at] = isOutput ? { ...sides[at], output: planned } : planned;
      named.push(side);
    }
  });
  const allowsLoops = dialectOf(reporter)?.allowsLoops;
  refuseOneFile(sides, allowsLoops);
  if (sides.every(({ keeps }) => keeps)) throw new UsageError("-k goes on one side only");
  if (!sides.some(({ keeps }) => keeps)) flags.refuse(["-m"], "needs -k");
  if (!allowsLoops && named.every(({ kind }) => kind === "echo")) {
    throw new UsageError("two echoes have nothing to say");
  }
  if (
    !named.some((side) =>
      "address" in side && TRANSPORTS[side.address.transport].framing !== "stream"
    )
  ) {
    flags.refuse(["--max-send"], "needs a side that takes datagrams or messages");
  }
  const client = clientIndex(sides);
  const policy = new Joined(sides[client], sides[1 - client], flags.get("--linger", duration));
  // The trace is of the first side, which need not be the client.
  const { settings, faults } = planCarrying(flags, reporter, { policy, trace: undefined });
  const trace = planTrace(flags);
  const maxSend = flags.get("--max-send", size(1, MAX_SEND));
  const join = new Join({
    sides: [sides[0], sides[1]],
    trace,
    maxSend,
    maxClients: flags.get("-m", clientCount),
  });
  const addresses = sides.flatMap(({ resource, output }) =>
    output
      ? []
      : resource.kind === "listen"
      ? [resource.address]
      : resource.kind === "target"
      ? [resource.target.address]
      : []
  );
  return {
    settings,
    routes: [{ name: DEFAULT_NAME, source: join, target: join.target, faults }],
    isPlain: addresses.length === 2 && !trace && arePlain(addresses),
    readsStdin: sides.some(({ resource, isRead }) => resource.kind === "stdio" && isRead),
  };
}
