// The flags of `relay` and `expose`.
import { UsageError } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import { readTextFile } from "../../base/text.ts";
import type { Flags, GivenFlag } from "../../cli/flags.ts";
import { badValue, duration, integer, nonZero, type ValueParser } from "../../cli/values.ts";
import {
  type Address,
  formatAddress,
  parseHost,
  parseListen,
  parseTarget,
} from "../../net/address/address.ts";
import { parsePort, parsePortList } from "../../net/address/ports.ts";
import { ANY_HOST, LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { defaultTransport } from "../common/endpoints.ts";
import { planNet } from "../common/net_plan.ts";
import { planService } from "../common/service_plan.ts";
import type { ExposePlan } from "./expose/expose.ts";
import { parseToken } from "./link/token.ts";
import { MAX_VISITORS } from "./mux/tunnel.ts";
import { DEFAULT_RELAY_PORT } from "./protocol.ts";
import type { RelayPlan } from "./relay/relay.ts";

const TOKEN_VARIABLE = "NETREX_TOKEN";
const DEFAULT_PORTS = "1024-65535";
const MAX_PORT_RANGES = 64;
/** Shorter than for other dials, so that a path that comes back is soon in use again. */
const RELAY_TIMEOUT_MS = 10_000;

/** The flags of `expose` that are about the way to the relay, and so not about the target. */
const RELAY_FLAGS = "--proxy -X -s -p -4 -6 --iface --sb --rb --ttl --tos --keepalive --nagle"
  .split(" ");
const FLAGS_FOR_BOTH = ["-n", "-G"];

/** The token from the file or the environment, if there is one. */
export function readToken(flags: Flags): string | undefined {
  const path = flags.text("--token-file");
  if (path !== undefined) return parseToken(readTextFile(path, "--token-file"), path);
  const text = Deno.env.get(TOKEN_VARIABLE);
  return text === undefined ? undefined : parseToken(text, TOKEN_VARIABLE);
}

/** The relay's address, whose port may be left out. It is TLS whatever the scheme says. */
function relayAddress(text: string, parse: (text: string) => Address): Address {
  let word = text.trim().replace(/^(tcp|tls):\/\/|\/+$/gi, "");
  if (/:\/|^unix(gram)?:/i.test(word)) {
    throw new UsageError(`bad relay '${text}': a tunnel runs over TCP; write HOST or HOST:PORT`);
  }
  if (word.includes(":") && parseIp(word)) word = `[${word}]`;
  if (word.endsWith(":")) throw new UsageError(`bad relay '${text}': write HOST or HOST:PORT`);
  const hasPort = /^(\d+|\*)$|:[\w-]+$/.test(word);
  return parse(hasPort ? word : `${word}:${DEFAULT_RELAY_PORT}`);
}

const relayTarget: ValueParser<Address> = (text, flag) =>
  relayAddress(text, (word) => {
    if (/^[:*]/.test(word)) throw badValue(text, flag, "write HOST or HOST:PORT");
    const { address, source, copies } = parseTarget(word, "tcp", LOOPBACK_HOST);
    if (source || copies > 1) throw badValue(text, flag, "write HOST or HOST:PORT");
    return address;
  });

const portList: ValueParser<number[]> = (text, flag) => {
  const items = text.split(",");
  if (items.filter((item) => item.includes("-")).length > MAX_PORT_RANGES) {
    throw new UsageError(`${flag} takes at most ${MAX_PORT_RANGES} ranges`);
  }
  const ports = [...new Set(parsePortList(text))].sort((a, b) => a - b);
  if (ports[0] === 0) throw badValue(text, flag, "ports start at 1");
  return ports;
};

function planCarrying(flags: Flags) {
  return {
    service: planService(flags),
    rules: { silence: flags.get("-w", nonZero(duration)) },
    maxVisitors: flags.get("-m", integer(1, MAX_VISITORS)),
  };
}

export function planRelay(
  flags: Flags,
  reporter: Reporter,
): Omit<RelayPlan, "token" | "onListening"> {
  const [word = String(DEFAULT_RELAY_PORT), extra] = flags.positionals;
  if (extra !== undefined) {
    throw new UsageError(`relay takes one address, as in 127.0.0.1:7840, so '${extra}' is extra`);
  }
  const listen = relayAddress(word, (text) => parseListen(text, "tcp", ANY_HOST));
  const bind = flags.get("--bind", parseHost) ?? listen.host;
  const listens = [listen, { ...listen, host: bind }];
  return {
    listen,
    bind,
    ports: portList(flags.text("--ports") ?? DEFAULT_PORTS, "--ports"),
    net: planNet(flags, { listens, targets: [] }, reporter),
    ...planCarrying(flags),
  };
}

const isAmong = ({ option }: GivenFlag, names: readonly string[]) =>
  option.names.some((name) => names.includes(name));

export function planExpose(flags: Flags, reporter: Reporter): ExposePlan {
  const [word, extra] = flags.positionals;
  if (word === undefined || extra !== undefined || !flags.has("--via")) {
    throw new UsageError(
      "expose needs one TARGET and --via RELAY, as in: netrex expose 3000 --via far.example",
    );
  }
  const { address, source, copies } = parseTarget(word, defaultTransport(flags), LOOPBACK_HOST);
  if (copies > 1) {
    throw new UsageError(
      `cannot expose ${word}: each visitor gets a connection, so xN has no effect`,
    );
  }
  const relay = flags.get("--via", relayTarget)!;
  const forRelay = flags.where((flag) => isAmong(flag, [...RELAY_FLAGS, ...FLAGS_FOR_BOTH]));
  const forTarget = flags.where((flag) => !isAmong(flag, RELAY_FLAGS));
  const relayTargets = [{ address: relay, copies }];
  const relayNet = planNet(forRelay, { listens: [], targets: relayTargets }, reporter);
  const targets = [{ address, source, copies }];
  // A bare port is dialled on both loopback addresses, and is named by the first.
  const isBarePort = address.host === LOOPBACK_HOST && !word.toLowerCase().includes(LOOPBACK_HOST);
  const plan = {
    target: address,
    targetName: formatAddress(isBarePort ? { ...address, host: "127.0.0.1" } : address),
    source,
    targetNet: planNet(forTarget, { listens: [], targets }, reporter),
    relay,
    relayNet: flags.has("-G") ? relayNet : { ...relayNet, connectTimeout: RELAY_TIMEOUT_MS },
    port: flags.get("--port", parsePort) ?? 0,
    ...planCarrying(flags),
  };
  const token = readToken(flags);
  if (token === undefined) {
    throw new UsageError(
      `expose needs the relay's token: set ${TOKEN_VARIABLE}, or use --token-file`,
    );
  }
  if (flags.has("-p") && !flags.has("--port")) {
    reporter.warn("-p is the port that expose connects from; --port asks for a public port");
  }
  return { ...plan, token };
}
