// OpenBSD's netcat as Debian has it, with the flags of traditional and BusyBox netcat that it lacks.
import { UsageError } from "../../../base/errors.ts";
import {
  capped,
  commandLine,
  helpFor,
  hostPort,
  manners,
  unlessForEver,
  valued,
  when,
} from "../common.ts";
import { type Arguments, getopt, type Grammar } from "../getopt.ts";
import { type Translate, unsupported } from "../translation.ts";

const GRAMMAR: Grammar = {
  tool: "nc",
  options: [
    ...[..."46bCDdFklNnrStUuvZz"].map((letter) => `-${letter}`),
    ...[..."cefGgIiMmOoPpqsTVWwXx"].map((letter) => `-${letter} =`),
    "-h --help",
  ],
  // BusyBox has -e last, with the program's arguments. Traditional netcat may have the address there.
  takesRest: (name, soFar) =>
    name === "-e" &&
    (soFar.has("-l") ? soFar.has("-p") || soFar.operands.length > 0 : soFar.operands.length > 1),
};

const USAGE = `usage: nc [-46bCdhklNnrtUuvz] [-c command] [-e program] [-I length] [-i interval]
          [-M ttl] [-O length] [-o file] [-p port] [-q seconds] [-s address] [-T tos]
          [-W limit] [-w timeout] [-X protocol] [-x proxy] [destination] [port]`;

const REFUSED = {
  "-F": "",
  "-f": "use netrex join with file:PATH",
  "-G": "",
  "-g": "",
  "-m": "",
  "-P": "use netrex --proxy http://USER:PASSWORD@HOST:PORT",
  "-S": "",
  "-V": "",
  "-Z": "",
};

const TOS: Record<string, number> = {
  ...{ critical: 0xa0, inetcontrol: 0xc0, lowcost: 2, lowdelay: 0x10, netcontrol: 0xe0 },
  ...{ reliability: 4, throughput: 8, ef: 0xb8 },
};

function typeOfService(keyword: string): string {
  const [, selector, level, drop] = /^(?:cs([0-7])|af([1-4])([1-3]))$/.exec(keyword) ?? [];
  if (selector ?? level) return String(Number(selector ?? level) * 32 + Number(drop ?? 0) * 8);
  return Object.hasOwn(TOS, keyword) ? String(TOS[keyword]) : keyword;
}

function listenAddress(given: Arguments): string {
  const operands = [...given.operands];
  const port = given.get("-p") ?? operands.pop();
  if (port === undefined || operands.length > 1) {
    throw new UsageError("nc -l needs [HOST] PORT, or -p PORT");
  }
  if (operands.length > 0) given.refuse({ "-s": "with -l, give the address only once" });
  return hostPort(operands[0] ?? given.get("-s") ?? (given.has("-6") ? "::" : "0.0.0.0"), port);
}

function addresses(given: Arguments): string[] {
  const { operands } = given;
  if (given.has("-U")) {
    if (given.has("-l")) given.refuse({ "-s": "with -l, give the address only once" });
    if (operands.length !== 1) throw new UsageError("nc -U needs one path");
    return [
      ...valued("-s", given.get("-s")),
      ...when(given.has("-l"), "-l"),
      `${given.has("-u") ? "unixgram" : "unix"}:${operands[0]}`,
    ];
  }
  const flags = given.renamed({ "-4": "-4", "-6": "-6", "-n": "-n", "-u": "-u" });
  if (given.has("-l")) return [...flags, "-l", listenAddress(given)];
  if (operands.length < 2) throw new UsageError("nc needs a host and a port");
  flags.push(...given.renamed({}, { "-s": "-s", "-p": "-p" }));
  if (given.has("-z")) return [...flags, ...operands];
  if (operands.length > 2 || /^\d+-\d+$/.test(operands[1])) {
    throw unsupported("nc", "list of ports without -z");
  }
  // netcat says nothing of a closed UDP port, and scripts that send metrics count on that.
  return [
    ...flags,
    ...when(given.has("-u"), "--unconnected", "target"),
    hostPort(operands[0], operands[1]),
  ];
}

function command(given: Arguments): string[] {
  if (given.has("-c")) return ["-e", given.get("-c")!];
  // Traditional netcat takes one path, but scripts that were written for ncat put a whole line there.
  const line = given.rest.length > 0
    ? commandLine([given.get("-e")!, ...given.rest])
    : given.get("-e")!;
  return ["--no-shell", "-e", line];
}

function traffic(given: Arguments): string[] {
  const keeps = given.has("-l") && (given.has("-k") || given.all("-l").length > 1);
  const quits = /^\d/.test(given.get("-q") ?? "");
  const flags = [
    ...when(keeps, "-k"),
    ...given.renamed({ "-t": "--telnet" }, { "-W": "--max-reads" }),
    ...when(Number(given.get("-i") ?? 0) !== 0, "--pace", given.get("-i")!),
    ...when(given.has("-o"), "--trace", "both", "--trace-file", given.get("-o")!),
    ...when(quits, "-q", capped(given.get("-q"))!),
  ];
  if (given.has("-e", "-c")) {
    return [...flags, ...when(given.has("-l") && !keeps, "-m", "1"), ...command(given)];
  }
  if (given.has("-d")) return [...flags, "-d"];
  const ending = given.has("-N")
    ? ["-N", ...when(given.has("-l"), "--end-at-null")]
    : quits
    ? []
    : ["--no-shutdown"];
  return [...flags, ...given.renamed({ "-C": "-C" }), ...ending];
}

export const translate: Translate = (args) => {
  const given = getopt(GRAMMAR, args);
  if (given.has("-h")) return { ...helpFor("nc", USAGE), status: 0 };
  given.refuse(REFUSED);
  if (given.get("-x")?.includes("@")) throw unsupported("nc", "login in -x", REFUSED["-P"]);
  const scans = given.has("-z");
  return {
    args: [
      ...manners("nc", given.has("-v"), !scans),
      ...(scans ? ["-z"] : traffic(given)),
      ...given.renamed({}, { "-I": "--rb", "-O": "--sb", "-M": "--ttl", "-x": "-x" }),
      ...valued("-w", unlessForEver(given.get("-w"))),
      ...when(given.has("-x"), ...valued("-X", given.get("-X"))),
      ...when(given.has("-b") && given.has("-u"), "-b"),
      ...valued("--tos", given.has("-T") ? typeOfService(given.get("-T")!) : undefined),
      ...addresses(given),
    ],
  };
};
