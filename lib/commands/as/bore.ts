// `bore local` is `expose --bore`, and `bore server` is `relay --bore`.
import { formatSocketAddress } from "../../base/endpoint.ts";
import { UsageError } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { type Arguments, getopt } from "./getopt.ts";
import { type NativeLine, type Translate, unsupported } from "./translation.ts";

const CONTROL_PORT = 7835;
const SHARED = ["-s --secret =", "-h --help", "-V --version"];
const OPTIONS = {
  local: ["-l --local-host =", "-t --to =", "-p --port =", ...SHARED],
  server: ["--min-port =", "--max-port =", "--bind-addr =", "--bind-tunnels =", ...SHARED],
};

const USAGE = `Usage: bore local LOCAL_PORT --to HOST [-l LOCAL_HOST] [-p PORT] [-s SECRET]
       bore server [--min-port N] [--max-port N] [--bind-addr IP] [--bind-tunnels IP] [-s SECRET]

BORE_LOCAL_PORT, BORE_SERVER, BORE_SECRET, BORE_MIN_PORT and BORE_MAX_PORT stand for the arguments.
This is netrex; "netrex as --show bore ..." prints its own command line.
`;

function portOf(text: string, what: string): number {
  if (/^\d{1,5}$/.test(text.trim()) && Number(text) <= 65535) return Number(text);
  throw new UsageError(`bad value '${text}' for bore's ${what}: write a port from 0 to 65535`);
}

const joined = (host: string, port: number) =>
  formatSocketAddress({ host: host.trim().replace(/^\[(.*)\]$/, "$1"), port });

function local(given: Arguments): string[] {
  const [port = Deno.env.get("BORE_LOCAL_PORT"), extra] = given.operands;
  const server = given.get("-t") ?? Deno.env.get("BORE_SERVER");
  if (port === undefined || extra !== undefined || !server) {
    throw new UsageError("bore local needs a port and --to, as in: bore local 8000 --to HOST");
  }
  return [
    ...["expose", joined(given.get("-l") ?? "localhost", portOf(port, "LOCAL_PORT"))],
    // bore takes no port here, and a line that has one was written for a server that moved it.
    ...["--via", /^[^:]+:\d+$/.test(server) ? server : joined(server, CONTROL_PORT)],
    ...(given.has("-p") ? ["--port", `${portOf(given.get("-p")!, "--port")}`] : []),
    "--no-reconnect",
  ];
}

function server(given: Arguments): string[] {
  if (given.operands.length > 0) throw new UsageError("bore server takes only options");
  const bound = (flag: string, variable: string, usual: string) =>
    portOf(given.get(flag) ?? Deno.env.get(variable) ?? usual, flag);
  const first = Math.max(bound("--min-port", "BORE_MIN_PORT", "1024"), 1);
  const last = bound("--max-port", "BORE_MAX_PORT", "65535");
  if (first > last) throw new UsageError("bore's port range is empty");
  return [
    ...["relay", joined(given.get("--bind-addr") ?? "0.0.0.0", CONTROL_PORT)],
    ...["--ports", `${first}-${last}`],
    ...given.renamed({}, { "--bind-tunnels": "--bind" }),
  ];
}

function withSecret(args: string[], secret: string | undefined): NativeLine {
  if (secret === undefined) return { args: [...args, "--no-token"] };
  return { args, env: { NETREX_TOKEN: [{ variable: "BORE_SECRET", value: secret }] } };
}

export const translate: Translate = ([command, ...args]) => {
  const version = { print: `netrex ${VERSION}, as bore\n` };
  if (command === undefined) return { print: USAGE, status: 2 };
  if (["help", "-h", "--help"].includes(command)) return { print: USAGE };
  if (["-V", "--version"].includes(command)) return version;
  if (command !== "local" && command !== "server") {
    throw unsupported("bore", `command '${command.split("=")[0]}'`, "it has local and server");
  }
  const given = getopt({ tool: "bore", options: OPTIONS[command] }, args);
  if (given.has("-h", "-V")) return given.has("-h") ? { print: USAGE } : version;
  const line = [...(command === "local" ? local : server)(given), "--bore", "--dialect", "bore"];
  return withSecret([...line, "--drain", "0"], given.get("-s") ?? Deno.env.get("BORE_SECRET"));
};
