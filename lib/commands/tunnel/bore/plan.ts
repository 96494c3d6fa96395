// The flags of `relay --bore` and `expose --bore`.
import { UsageError } from "../../../base/errors.ts";
import { parseIp } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import { readTextFile } from "../../../base/text.ts";
import type { Flags, GivenFlag } from "../../../cli/flags.ts";
import { badValue, integer } from "../../../cli/values.ts";
import {
  type Address,
  formatAddress,
  parseHost,
  parseListen,
  parseTarget,
} from "../../../net/address/address.ts";
import { parsePort, parsePortList } from "../../../net/address/ports.ts";
import { ANY_HOST, LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { defaultTransport } from "../../common/endpoints.ts";
import { planNet } from "../../common/net_plan.ts";
import type { BoreClientPlan } from "./client.ts";
import { BORE_PORT } from "./protocol.ts";
import type { BoreServerPlan } from "./server.ts";

const MAX_VISITORS = 10_000;
const SERVER_TIMEOUT_MS = 10_000;
/** Of the tunnel commands' own flags, those that bore's protocol can honour. */
const HONOURED = "--via --port --token-file --ports --bind -m -w".split(" ");
/** The flags of `expose` that are about the way to the server, and so not about the target. */
const SERVER_FLAGS = "--proxy -X -s -4 -6 --iface --sb --rb --ttl --tos --keepalive --nagle"
  .split(" ");

const isAmong = ({ option }: GivenFlag, names: readonly string[]) =>
  option.names.some((name) => names.includes(name));

export function refuseForeignFlags(flags: Flags): void {
  if (!flags.has("--bore")) flags.refuse(["--no-token", "--no-reconnect"], "needs --bore");
  const own = flags.table.command(flags.command).groups.flatMap(({ options }) => options);
  const foreign = flags.given.find((flag) => own.includes(flag.option) && !isAmong(flag, HONOURED));
  if (foreign) throw new UsageError(`${foreign.spelling} cannot go with --bore`);
  flags.refuse(["--proxy-protocol"], "cannot go with --bore, which tells no visitor's address");
  flags.refuse(["-p"], "cannot go with --bore; --port asks for a public port");
}

/** A secret is whatever the other end already has, so it may be short. */
export function readSecret(flags: Flags): string | undefined {
  flags.atMostOne("--no-token", "--token-file");
  if (flags.has("--no-token")) return undefined;
  const secret = flags.get("--token-file", (path, flag) => readTextFile(path, flag).trim()) ??
    Deno.env.get("NETREX_TOKEN");
  if (secret || flags.command !== "relay") return secret;
  throw new UsageError(
    secret === ""
      ? "the secret is empty; is a variable not set?"
      : "relay --bore needs a secret in NETREX_TOKEN or --token-file, or --no-token to let anyone in",
  );
}

/** The server's address, whose port may be left out. */
function serverAddress(text: string, parse: (word: string) => Address): Address {
  const word = text.includes(":") && parseIp(text.trim()) ? `[${text.trim()}]` : text.trim();
  const address = parse(/^(\d+|\*)$|:[\w-]+$/.test(word) ? word : `${word}:${BORE_PORT}`);
  if (address.transport === "tcp") return address;
  throw new UsageError(`bad server '${formatAddress(address)}': bore runs over plain TCP`);
}

const maxVisitorsOf = (flags: Flags) => flags.get("-m", integer(1, MAX_VISITORS)) ?? MAX_VISITORS;

export function planBoreServer(flags: Flags, reporter: Reporter): BoreServerPlan {
  const [word = String(BORE_PORT), extra] = flags.positionals;
  if (extra !== undefined) throw new UsageError(`relay takes one address, so '${extra}' is extra`);
  const listen = serverAddress(word, (text) => parseListen(text, "tcp", ANY_HOST));
  const bind = flags.get("--bind", parseHost) ?? listen.host;
  const list = flags.text("--ports") ?? "1024-65535";
  const ports = [...new Set(parsePortList(list))].sort((a, b) => a - b);
  if (ports[0] === 0) throw badValue(list, "--ports", "ports start at 1");
  const listens = [listen, { ...listen, host: bind }];
  const net = planNet(flags, { listens, targets: [] }, reporter);
  return { listen, bind, ports, net, maxVisitors: maxVisitorsOf(flags) };
}

export function planBoreClient(flags: Flags, reporter: Reporter): BoreClientPlan {
  const [word, extra] = flags.positionals;
  if (word === undefined || extra !== undefined || !flags.has("--via")) {
    throw new UsageError(
      "expose needs one TARGET and --via SERVER, as in: netrex expose 3000 --bore --via far.example",
    );
  }
  const target = parseTarget(word, defaultTransport(flags), LOOPBACK_HOST);
  const bad = (why: string) =>
    new UsageError(`cannot expose ${formatAddress(target.address)}: ${why}`);
  if (TRANSPORTS[target.address.transport].framing === "datagram") {
    throw bad("bore's protocol carries no datagrams");
  }
  if (target.copies > 1) throw bad("each visitor gets a connection, so xN has no effect");
  const server = serverAddress(
    flags.text("--via")!,
    (text) => parseTarget(text, "tcp", LOOPBACK_HOST).address,
  );
  const forServer = flags.where((flag) => isAmong(flag, [...SERVER_FLAGS, "-n", "-G"]));
  const forTarget = flags.where((flag) => !isAmong(flag, SERVER_FLAGS));
  const serverTargets = [{ address: server, copies: 1 }];
  const serverNet = planNet(forServer, { listens: [], targets: serverTargets }, reporter);
  return {
    target: target.address,
    source: target.source,
    targetNet: planNet(forTarget, { listens: [], targets: [target] }, reporter),
    server,
    serverNet: flags.has("-G") ? serverNet : { ...serverNet, connectTimeout: SERVER_TIMEOUT_MS },
    port: flags.get("--port", parsePort) ?? 0,
    reconnects: !flags.has("--no-reconnect"),
    maxVisitors: maxVisitorsOf(flags),
  };
}
