// Nmap's ncat.
import { UsageError } from "../../../base/errors.ts";
import { readTextFile } from "../../../base/text.ts";
import {
  capped,
  commandLine,
  helpFor,
  hostPort,
  manners,
  proxyUrl,
  unlessForEver,
  valued,
  when,
} from "../common.ts";
import { type Arguments, getopt } from "../getopt.ts";
import { type NativeLine, type Translate, unsupported, type Word } from "../translation.ts";

const OPTIONS = [
  ...[
    "-4",
    "-6",
    "-U --unixsock",
    "--vsock",
    "-C --crlf",
    "-h --help",
    "-l --listen",
    "-k --keep-open",
  ],
  ...["-n --nodns", "-t --telnet", "-u --udp", "--sctp", "-v --verbose", "-z", "--append-output"],
  ...[
    "--send-only",
    "--recv-only",
    "--no-shutdown",
    "--broker",
    "--chat --talk",
    "--ssl",
    "--ssl-verify",
  ],
  "--version",
  ...[
    ...["-c --sh-exec", "-e --exec", "--lua-exec", "-g", "-G", "-m --max-conns", "-d --delay"],
    ...["-o --output", "-x --hex-dump", "-i --idle-timeout", "-p --source-port", "-s --source"],
    ...["-w --wait", "--allow", "--allowfile", "--deny", "--denyfile", "--proxy", "--proxy-type"],
    ...[
      "--proxy-auth",
      "--proxy-dns",
      "--ssl-cert",
      "--ssl-key",
      "--ssl-trustfile",
      "--ssl-ciphers",
    ],
    ...["--ssl-servername", "--ssl-alpn"],
  ].map((option) => `${option} =`),
];

const USAGE = `Usage: ncat [options] [hostname] [port]
Options: ${
  OPTIONS.map((option) => option.split(" ")[0]).filter((name) =>
    !/^--(vsock|sctp|chat|lua|ssl-ci)|^-[gG]/.test(name)
  ).join(" ")
}`;

const REFUSED = {
  "--vsock": "",
  "--sctp": "",
  "--chat": "--broker passes messages on without naming their senders",
  "--lua-exec": "use --exec with an interpreter",
  "--ssl-ciphers": "",
  "-g": "",
  "-G": "",
};

const [DEFAULT_PORT, DEFAULT_PROXY_PORT, DEFAULT_CONNECTIONS] = ["31337", "3128", "100"];

function address(given: Arguments): string {
  const operands = [...given.operands];
  if (operands.length > (given.has("-U") ? 1 : 2)) {
    throw new UsageError("ncat takes one host and one port");
  }
  if (given.has("-l") && !given.has("-U")) {
    const port = operands.length === 2 || /^\d+$/.test(operands[0])
      ? operands.pop()
      : given.get("-p");
    const usual = given.has("--proxy-type") ? DEFAULT_PROXY_PORT : DEFAULT_PORT;
    return hostPort(operands[0] ?? "*", port ?? usual);
  }
  if (operands.length === 0) throw new UsageError("ncat needs a host to connect to");
  if (given.has("-U")) return `${given.has("-u") ? "unixgram" : "unix"}:${operands[0]}`;
  return hostPort(operands[0], operands[1] ?? DEFAULT_PORT);
}

function access(given: Arguments): string[] {
  return ["--allow", "--deny"].flatMap((flag) => {
    const listed = given.all(`${flag}file`).flatMap((path) => {
      const hosts = readTextFile(path, `${flag}file`).replace(/#.*/g, "").split(/\s+/).filter(
        Boolean,
      );
      if (hosts.length > 0 || flag === "--deny") return hosts;
      throw new UsageError(`${flag}file ${path} names no host, so nobody could connect`);
    });
    return [...given.all(flag), ...listed].flatMap((
      hosts,
    ) => [flag, hosts.replace(/(?<=^|,)localhost(?=,|$)/g, "127.0.0.1,::1")]);
  });
}

function usesTls(given: Arguments): boolean {
  return OPTIONS.some((option) => option.startsWith("--ssl") && given.has(option.split(" ")[0]));
}

function tls(given: Arguments): string[] {
  if (!usesTls(given)) return [];
  const own = given.renamed({}, {
    "--ssl-cert": "--cert",
    "--ssl-key": "--key",
    "--ssl-alpn": "--alpn",
  });
  if (given.has("-l")) {
    const advice = "to verify clients, use netrex --client-ca";
    given.refuse({ "--ssl-verify": advice, "--ssl-trustfile": advice });
    return own;
  }
  return [
    ...own,
    ...given.renamed({}, { "--ssl-trustfile": "--ca", "--ssl-servername": "--sni" }),
    ...when(!given.has("--ssl-verify", "--ssl-trustfile"), "--insecure"),
  ];
}

const proxyLogin = (given: Arguments) =>
  given.get("--proxy-auth") ?? Deno.env.get("NCAT_PROXY_AUTH");

function proxy(given: Arguments): Word[] {
  const authority = given.get("--proxy");
  if (authority === undefined) {
    if (given.has("--proxy-type", "--proxy-auth")) {
      throw new UsageError("ncat needs --proxy HOST:PORT as well");
    }
    return [];
  }
  if (authority.includes("@")) throw unsupported("ncat", "login in --proxy", "use --proxy-auth");
  if (!/^(remote|both)$/.test(given.get("--proxy-dns") ?? "remote")) {
    throw unsupported(
      "ncat",
      `--proxy-dns ${given.get("--proxy-dns")}`,
      "names are looked up by the proxy",
    );
  }
  const type = given.get("--proxy-type") ?? "http";
  return [
    "--proxy",
    proxyUrl(/^[45]$/.test(type) ? `socks${type}` : type, authority, proxyLogin(given)),
  ];
}

function proxyServer(given: Arguments): NativeLine {
  if (given.get("--proxy-type") !== "http") {
    throw unsupported("ncat", "-l with a --proxy-type other than http");
  }
  const others = [
    "-u",
    "-e",
    "-c",
    "-o",
    "-x",
    "-C",
    "-d",
    "--proxy",
    "--broker",
    "--send-only",
    "--recv-only",
  ];
  given.refuse(
    Object.fromEntries(others.map((name) => [name, "it cannot go with -l --proxy-type"])),
  );
  const login = proxyLogin(given);
  return {
    env: login === undefined
      ? undefined
      : { NETREX_PROXY_LOGIN: [{ variable: "PROXY_LOGIN", value: login }] },
    args: [
      ...["proxy", ...manners("ncat", given.has("-v")), "--protocol", "http"],
      ...given.renamed({ "-4": "-4", "-6": "-6" }, { "-m": "-m" }),
      ...valued("-w", unlessForEver(given.get("-i"))),
      ...access(given),
      ...tls(given),
      ...["-l", (usesTls(given) ? "tls://" : "") + address(given)],
    ],
  };
}

function trace(given: Arguments): string[] {
  if (given.has("-o") && given.has("-x")) throw unsupported("ncat", "-o together with -x");
  const path = given.get("-o") ?? given.get("-x");
  const file = given.has("--append-output") ? "--trace-append" : "--trace-file";
  return when(path !== undefined, "--trace", given.has("-o") ? "raw" : "both", file, path!);
}

function localSide(given: Arguments): string[] {
  const crlf = given.renamed({ "-C": "-C" });
  if (given.has("-c")) return [...crlf, "-e", given.get("-c")!];
  if (given.has("-e")) {
    // Only a backslash keeps a space in a word, and quotes mean nothing.
    const words = given.get("-e")!.match(/(?:\\.|[^\s\\])+/gs) ?? [];
    const line = commandLine(words.map((word) => word.replace(/\\(.)/gs, "$1")));
    return [...crlf, "--no-shell", "-e", line];
  }
  if (given.has("--broker")) {
    // A broker prints nothing. It passes nothing on if it may not both hear and send.
    const deaf = given.has("--recv-only") ? ["-d"] : [...crlf, "--no-shutdown"];
    const isOneWay = given.has("--recv-only", "--send-only");
    return ["-o", "none", ...isOneWay ? ["-k", ...deaf] : ["--broker", ...crlf]];
  }
  if (given.has("--recv-only")) return ["-d"];
  return [
    ...crlf,
    ...given.renamed({ "--send-only": "--send-only" }),
    ...(given.has("--no-shutdown") ? ["--no-shutdown"] : when(given.has("-l"), "--end-at-null")),
  ];
}

/** `-m 0` admits nobody. Any other limit counts only where clients follow one another. */
function clientLimit(given: Arguments, keeps: boolean): string[] {
  const most = given.get("-m") ?? (given.has("-u") ? undefined : DEFAULT_CONNECTIONS);
  if (/^0+$/.test(most ?? "")) return ["--deny", "0.0.0.0/0,::/0"];
  return keeps ? valued("-m", most) : when(given.has("-e", "-c"), "-m", "1");
}

/** What ncat itself will not take together. */
function refuseConflicts(given: Arguments): void {
  const conflict = (condition: boolean, advice: string, ...names: string[]) =>
    condition && given.refuse(Object.fromEntries(names.map((name) => [name, advice])));
  conflict(!given.has("-l"), "it needs -l", "-k", "-m", "--allow", "--allowfile");
  conflict(given.has("-z"), "it cannot go with -z", "-l", "-t", "-e", "-c");
  conflict(given.has("-c"), "it cannot go with -c", "-e");
  conflict(
    given.has("-e", "-c"),
    "it cannot go with a command",
    "--send-only",
    "--recv-only",
    "--broker",
  );
  conflict(given.has("--recv-only"), "it cannot go with --recv-only", "--send-only");
  conflict(given.has("-l"), "with -l, write the address before the port", "-s");
  if (given.has("-l") && given.has("-p") && /^\d+$/.test(given.operands.at(-1) ?? "")) {
    throw new UsageError("ncat -l takes its port once, with -p or without");
  }
}

function traffic(given: Arguments): string[] {
  const listens = given.has("-l", "--broker");
  const keeps = listens && given.has("-k", "--broker");
  const idle = unlessForEver(given.get("-i"));
  return [
    ...given.renamed({ "-t": "--telnet" }, { "-d": "--pace" }),
    ...when(keeps && !given.has("--broker"), "-k"),
    ...when(listens, ...clientLimit(given, keeps)),
    ...when(idle, "-w", idle!, "--timeout-fails"),
    ...trace(given),
    ...localSide(given),
  ];
}

export const translate: Translate = (args) => {
  const given = getopt({ tool: "ncat", options: OPTIONS }, args);
  if (given.has("-h")) return helpFor("ncat", USAGE);
  if (given.has("--version")) return { ...helpFor("ncat", "Ncat: Version 7.93"), status: 0 };
  given.refuse(REFUSED);
  if (given.has("--broker")) given.add("-l", "");
  refuseConflicts(given);
  if (given.has("-l") && given.has("--proxy-type")) return proxyServer(given);
  const [scans, listens, isIp] = [given.has("-z"), given.has("-l"), !given.has("-U")];
  return {
    args: [
      ...manners("ncat", given.has("-v"), !scans),
      ...(scans ? ["-z"] : traffic(given)),
      ...when(isIp, ...given.renamed({ "-4": "-4", "-6": "-6", "-n": "-n", "-u": "-u" })),
      ...when(isIp && !listens && given.has("-u"), "-b"),
      ...when(!listens, ...given.renamed({}, { "-s": "-s", "-p": "-p" })),
      ...when(!listens, ...valued(scans ? "-w" : "-G", capped(given.get("-w")))),
      ...access(given),
      ...when(usesTls(given), "--tls"),
      ...tls(given),
      ...proxy(given),
      ...when(listens, "-l"),
      address(given),
    ],
  };
};
