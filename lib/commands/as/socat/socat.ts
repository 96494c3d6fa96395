// socat: two addresses become the sides of `netrex join`, or a `netrex forward` where that will do.
import { UsageError } from "../../../base/errors.ts";
import { capped, helpFor, manners, unlessForEver, valued, when } from "../common.ts";
import type { Arguments } from "../getopt.ts";
import { type Translate, unsupported, type Word } from "../translation.ts";
import { type Context, type NativeSide, SocatAddress } from "./address.ts";
import { readArguments } from "./arguments.ts";
import { localSide } from "./locals.ts";
import { socketSide } from "./sockets.ts";
import { parseAddress, type Parsed } from "./syntax.ts";

const USAGE = `socat version 1.7.4
Usage: socat [-d] [-v] [-x] [-u|-U] [-4|-6] [-t T] [-T T] [-b SIZE] [-lf FILE]
             [-r FILE] [-R FILE] ADDRESS ADDRESS
Addresses: TCP, UDP, UNIX, ABSTRACT and OPENSSL in their forms, PROXY, SOCKS4A, SOCKS5, STDIO, OPEN,
CREATE, GOPEN, PIPE, EXEC, SYSTEM and PTY`;

const REFUSED = {
  "-L": "use flock",
  "-W": "use flock",
  "-S": "",
};
const [DEFAULT_LINGER, DEFAULT_BLOCK, CONNECT_TIMEOUT] = ["0.5", "8192", "15"];
const MAX_DATAGRAM = 65_507;

/** `whole` are the options of an address that netrex takes for both sides. `output` follows `!!`. */
type Side = NativeSide & { readonly whole: readonly string[]; readonly output?: Side };

function sideOf(parsed: Parsed, context: Context): Side {
  const address = new SocatAddress(parsed);
  const side = socketSide(address, context) ?? localSide(address, context);
  if (!side) throw unsupported("socat", `address ${parsed.head}`);
  const forever = address.isOn("forever");
  const [retry, interval] = [address.value("retry"), capped(address.value("interval"))];
  const repeats = forever || retry !== undefined ||
    (side.flags.includes("-k") && !isListener(side));
  const [sendsNull, endsAtNull] = [address.isOn("shut-null"), address.isOn("null-eof")];
  const staysOpen = [address.isOn("shut-none"), address.isOn("end-close"), sendsNull].includes(
    true,
  );
  const most = Number(address.value("readbytes") ?? 0);
  if (!Number.isSafeInteger(most)) {
    throw new UsageError("socat's readbytes takes a number of bytes");
  }
  const flags = [
    ...side.flags,
    ...valued("--retry", forever ? "forever" : retry),
    ...when(repeats, ...valued("--interval", interval)),
    ...address.renamed({ crlf: "--crlf", ignoreeof: "--ignore-eof" }, { escape: "--escape" }),
    ...when(staysOpen, "--no-shutdown"),
    ...when(
      side.isDatagram,
      ...when(sendsNull, "--end-with-empty"),
      ...when(endsAtNull, "--end-at-empty"),
    ),
    ...when(most, "--max-bytes", String(most)),
  ];
  const user = address.value("su");
  const group = user && address.value("setgid");
  const whole = [
    ...when(flags.includes("-k"), ...valued("-m", address.value("max-children"))),
    ...when(user, "--user", user + (group ? `:${group}` : "")),
  ];
  address.accept("shut-down cool-write cloexec nonblock");
  address.refuseTheRest();
  return { ...side, flags, whole };
}

const isListener = ({ word }: NativeSide) => word.startsWith("listen:");
const isTarget = (side: NativeSide) =>
  !/^(-$|(listen|file|fifo|pty|exec|shell|echo):)/.test(side.word);

function translateAddress(text: string, context: Context): Side {
  const [first, second] = parseAddress(text);
  if (!second) return sideOf(first, context);
  const read = sideOf(first, { ...context, isWritten: false });
  const output = sideOf(second, { ...context, isRead: false });
  // A half that has no use is not opened.
  if (!context.isWritten) return read;
  if (!context.isRead) return output;
  if (read.only === "written" || output.only === "read") throw noDirection();
  const whole = [...read.whole, ...output.whole];
  return {
    ...read,
    output,
    whole,
    only: undefined,
    isDatagram: read.isDatagram || output.isDatagram,
  };
}

const noDirection = () =>
  new UsageError("these socat addresses leave no direction for data to go in");

function wordsOf({ word, flags, output }: Side): Word[] {
  return [word, ...flags, ...output ? ["--write-to-next", "--", ...wordsOf(output)] : []];
}

function direction(given: Arguments, [first, second]: Side[]): string[] {
  const forth = given.has("-u") || first.only === "read" || second.only === "written";
  const back = given.has("-U") || first.only === "written" || second.only === "read";
  if (forth && back) throw noDirection();
  return [...when(forth, "--one-way"), ...when(back, "--one-way-back")];
}

/** The flags that mean the same in `forward`, where each applies to every address that it can. */
const FORWARDS = {
  listener: [
    "-k",
    "--reuse-address",
    "--allow",
    "--mode",
    "--owner",
    "--replace",
    "--client-ca",
    "--cert",
    "--key",
  ],
  target: ["-G", "-s", "-p", "-4", "--proxy", "--ca", "--sni", "--insecure", "--cert", "--key"],
};

function isPlainForward([first, second]: Side[]): boolean {
  const hasOnly = ({ flags, output }: Side, names: string[]) =>
    !output &&
    flags.every((flag) =>
      typeof flag !== "string" || !flag.startsWith("-") || names.includes(flag)
    );
  return isListener(first) && first.flags.includes("-k") && isTarget(second) &&
    hasOnly(first, FORWARDS.listener) && hasOnly(second, FORWARDS.target) &&
    Boolean(first.isDatagram) === Boolean(second.isDatagram) &&
    ![first, second].every(({ word }) => word.includes("tls://")) &&
    !(second.flags.includes("-4") && /[*[]/.test(first.word));
}

function trace(given: Arguments): string[] {
  const form = given.has("-v") ? (given.has("-x") ? "both" : "text") : "hex";
  return when(given.has("-v", "-x"), "--trace", form);
}

export const translate: Translate = (args) => {
  const given = readArguments(args);
  if (given.has("-h", "-V")) return helpFor("socat", USAGE);
  given.refuse(REFUSED);
  if (given.operands.length !== 2) {
    throw new UsageError(`socat needs two addresses, and has ${given.operands.length}`);
  }
  const block = Math.min(Number(given.get("-b") ?? DEFAULT_BLOCK), MAX_DATAGRAM);
  if (!Number.isInteger(block) || block < 1) {
    throw new UsageError("socat's -b takes a number of bytes");
  }
  const family = given.has("-6") ? "6" : given.has("-4") ? "4" : undefined;
  const silence = Number(given.get("-T") ?? 0) <= 0 ? undefined : unlessForEver(given.get("-T"));
  const sides = given.operands.map((text, at): Side => {
    const [forth, back, copy] = at === 0 ? ["-u", "-U", "-r"] : ["-U", "-u", "-R"];
    const side = translateAddress(text, {
      family,
      isWritten: !given.has(forth),
      isRead: !given.has(back),
    });
    // -w would bound connecting as well.
    const needsBound = silence && isTarget(side) && !side.flags.includes("-G");
    const more = [
      ...when(needsBound, "-G", CONNECT_TIMEOUT),
      ...valued("--copy-to", given.get(copy)),
    ];
    return { ...side, flags: [...side.flags, ...more] };
  });
  const [first, second] = sides;
  const common = [
    ...manners("socat", given.all("-d").length > 1),
    ...valued("--log", given.get("-lf")),
    ...valued("-w", silence),
    ...first.whole,
    ...second.whole,
  ];
  const env = given.has("-lp") ? { NETREX_SOCAT_NAME: given.get("-lp")! } : undefined;
  const special = [...direction(given, sides), ...trace(given)];
  if (
    special.length === 0 && !given.has("-t") && !common.includes("--user") && isPlainForward(sides)
  ) {
    const flags = [...first.flags.filter((flag) => flag !== "-k"), ...second.flags];
    return {
      env,
      args: ["forward", ...common, ...flags, first.word.replace("listen:", ""), second.word],
    };
  }
  // Each client of the first side gets one of the second, which is all that two forks can mean.
  const secondFlags: Word[] = second.flags.filter((flag) =>
    flag !== "-k" || !first.flags.includes("-k")
  );
  const words = [wordsOf(first), wordsOf({ ...second, flags: secondFlags })];
  return {
    env,
    args: [
      ...["join", ...common, ...special, "--linger", capped(given.get("-t")) ?? DEFAULT_LINGER],
      ...when(
        Boolean(first.isDatagram) !== Boolean(second.isDatagram),
        "--max-send",
        String(block),
      ),
      ...words[0],
      ...when(words.flat().length > 2, "--"),
      ...words[1],
    ],
  };
};
