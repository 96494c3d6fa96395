// The flags of `relay --bore` and `expose --bore`, where they differ from those of any tunnel.
import { UsageError } from "../../../base/errors.ts";
import { parseIp } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import { readTextFile } from "../../../base/text.ts";
import type { Flags } from "../../../cli/flags.ts";
import { formatAddress, parseTarget, type Target } from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { defaultTransport } from "../../common/endpoints.ts";
import { planNet } from "../../common/net_plan.ts";
import { planClient } from "../client_plan.ts";
import { TOKEN_VARIABLE } from "../plan.ts";
import { MAX_VISITORS } from "../../../tunnel/protocol.ts";
import { planRelay } from "../relay/plan.ts";
import { BORE_PORT } from "../../../tunnel/bore/protocol.ts";
import { BoreServer } from "../../../relay/bore.ts";
import { integer } from "../../../cli/values.ts";
import { ClientLimit, clientsThatFit } from "../../../engine/client_limit.ts";
import type { Plan } from "../../../engine/plan.ts";
import { DEFAULT_NAME } from "../../../engine/route_table.ts";
import { BoreSource } from "../../../engine/sources/bore.ts";
import { Pool } from "../../../engine/targets/pool.ts";
import { Network } from "../../../net/network.ts";
import { arePlain } from "../../common/polling.ts";
import { planCarrying, planDialRetry } from "../../common/runtime_plan.ts";

/** Of the tunnel commands' own flags, those that bore's protocol can honour. */
const HONOURED = "--via --port --token-file --ports --bind -m -w".split(" ");

export function refuseForeignFlags(flags: Flags): void {
  if (!flags.has("--bore")) flags.refuse(["--no-token", "--no-reconnect"], "needs --bore");
  const own = flags.table.command(flags.command).groups.flatMap(({ options }) => options);
  const foreign = flags.given.find((flag) =>
    own.includes(flag.option) && !HONOURED.includes(flag.option.names[0])
  );
  if (foreign) throw new UsageError(`${foreign.spelling} cannot go with --bore`);
  if (flags.command === "expose") {
    flags.refuse(["--allow", "--deny"], "cannot go with --bore, which tells no visitor's address");
  }
  flags.refuse(["--proxy-protocol"], "cannot go with --bore, which tells no visitor's address");
  flags.refuse(["-p"], "cannot go with --bore; --port asks for a public port");
  if (flags.command === "expose" && Deno.env.has("NETREX_LOGIN")) {
    throw new UsageError(
      "NETREX_LOGIN cannot go with --bore, which would let visitors in without it",
    );
  }
}

/** A secret is whatever the other end already has, so it may be short. */
function readSecret(flags: Flags): string | undefined {
  flags.atMostOne("--no-token", "--token-file");
  if (flags.has("--no-token")) return undefined;
  const secret = flags.get("--token-file", (path, flag) => readTextFile(path, flag).trim()) ??
    Deno.env.get(TOKEN_VARIABLE);
  if (secret || flags.command !== "relay") return secret;
  throw new UsageError(
    secret === ""
      ? "the secret is empty; is a variable not set?"
      : "relay --bore needs a secret in NETREX_TOKEN or --token-file, or --no-token to let anyone in",
  );
}

/** A server's address, with bore's port if it names none. */
function withPort(text: string): string {
  const word = text.trim().replace(/^tcp:\/\/|\/+$/gi, "");
  if (word.includes("://")) throw new UsageError(`bad server '${text}': bore runs over plain TCP`);
  if (word.includes(":") && parseIp(word)) return `[${word}]:${BORE_PORT}`;
  return /^(\d+|\*)$|:[\w-]*$/.test(word) ? word : `${word}:${BORE_PORT}`;
}

const mostVisitors = (flags: Flags) => flags.get("-m", integer(1, MAX_VISITORS)) ?? MAX_VISITORS;

export function planBoreServer(flags: Flags, reporter: Reporter): Plan {
  const words = flags.positionals.length > 0 ? flags.positionals.map(withPort) : [`${BORE_PORT}`];
  const plan = planRelay(flags.where(() => true, words), reporter);
  const { settings, faults } = planCarrying(flags, reporter);
  const [{ listens: [listen], bind, ports, net }, secret] = [plan, readSecret(flags)];
  const server = { listen, bind, ports, net, faults, secret, maxVisitors: mostVisitors(flags) };
  return {
    settings,
    routes: [],
    isPlain: !settings.trace && arePlain([listen]),
    start: (runtime, table) => new BoreServer(server, runtime, table).open(),
  };
}

export function readBoreTarget(flags: Flags): Target {
  const [word, extra] = flags.positionals;
  if (word === undefined || extra !== undefined || !flags.has("--via")) {
    throw new UsageError(
      "expose --bore needs one TARGET and --via SERVER, as in: netrex expose 3000 --bore --via far.example",
    );
  }
  const target = parseTarget(word, defaultTransport(flags), LOOPBACK_HOST);
  const bad = (why: string) =>
    new UsageError(`cannot expose ${formatAddress(target.address)}: ${why}`);
  if (TRANSPORTS[target.address.transport].framing === "datagram") {
    throw bad("bore's protocol carries no datagrams");
  }
  if (target.copies > 1) throw bad("each visitor gets a connection, so xN has no effect");
  return target;
}

export function planBoreClient(flags: Flags, reporter: Reporter): Plan {
  const target = readBoreTarget(flags);
  const via = flags.given.find(({ option }) => option.names.includes("--via"))!;
  const completed = flags.where((flag) => flag !== via);
  completed.add({ ...via, value: withPort(via.value!) });
  const own = { listens: [], dials: [target.address] };
  const [{ relay, relayNet }, forTarget] = planClient(completed, own, reporter);
  const { settings, faults } = planCarrying(flags, reporter);
  const network = new Network(planNet(forTarget, { listens: [], targets: [target] }, reporter));
  const client = {
    targetName: formatAddress(target.address),
    server: relay,
    serverNet: relayNet,
    port: flags.get("--port", parsePort) ?? 0,
    reconnects: !flags.has("--no-reconnect"),
    secret: readSecret(flags),
  };
  const route = {
    name: DEFAULT_NAME,
    source: new BoreSource(
      client,
      new ClientLimit(Math.min(mostVisitors(flags), clientsThatFit(2))),
    ),
    target: new Pool([target], { network, retry: planDialRetry(flags) }),
    faults,
  };
  return { settings, routes: [route], isPlain: !settings.trace && arePlain([target.address]) };
}
