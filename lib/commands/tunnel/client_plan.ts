// The flags that say how a client gets to its relay.
import { UsageError } from "../../base/errors.ts";
import { isLoopback } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags, GivenFlag } from "../../cli/flags.ts";
import { badValue, duration, integer, nonZero, type ValueParser } from "../../cli/values.ts";
import {
  type Address,
  formatAddress,
  parseTarget,
  type Target,
} from "../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { planNet } from "../common/net_plan.ts";
import { readToken, relayAddress, TOKEN_VARIABLE } from "./plan.ts";
import { MAX_DATA_LINKS } from "../../tunnel/protocol.ts";
import type { ClientPlan } from "../../tunnel/client/client.ts";

/** Shorter than for other dials, so that a path that comes back is soon in use again. */
const RELAY_TIMEOUT_MS = 10_000;

const RELAY_FLAGS = "--proxy -X -s -p -4 -6 --iface --sb --rb --ttl --tos --keepalive --nagle"
  .split(" ");
const [TLS_DIAL_FLAGS, TLS_FLAGS] = [["--ca", "--sni", "--insecure"], [
  "--cert",
  "--key",
  "--alpn",
]];

const relayTarget: ValueParser<Address> = (text, flag) =>
  relayAddress(text, (word) => {
    if (/^[:*]/.test(word)) throw badValue(text, flag, "write HOST or HOST:PORT");
    const { address, source, copies } = parseTarget(word, "tcp", LOOPBACK_HOST);
    if (source || copies > 1) throw badValue(text, flag, "write HOST or HOST:PORT");
    return address;
  });

const isAmong = ({ option }: GivenFlag, names: readonly string[]) =>
  option.names.some((name) => names.includes(name));

function dataLinksOf(flags: Flags, { host }: Address): number {
  const connections = flags.get("--connections", integer(1, MAX_DATA_LINKS + 1));
  if (connections !== undefined && connections > 1) {
    flags.refuse(["-p"], "names one source port, so it cannot go with more --connections");
  }
  // Loopback has no queue and no loss to get around.
  const isNear = (host === LOOPBACK_HOST || isLoopback(host)) && !flags.has("--proxy");
  return connections !== undefined
    ? connections - 1
    : isNear || flags.has("-p")
    ? 0
    : MAX_DATA_LINKS;
}

/**
 * Gives the flags that are left for the command's own addresses too. A flag of TLS or WebSocket
 * goes to those if one of them has that layer, and otherwise to the relay's URL.
 */
export function planClient(
  flags: Flags,
  own: { readonly listens: readonly Address[]; readonly dials: readonly Address[] },
  reporter: Reporter,
): [Omit<ClientPlan, "token">, Flags] {
  const relay = flags.get("--via", relayTarget)!;
  const layerFlags = (layer: RegExp, names: string[], rivals: readonly Address[]) =>
    layer.test(relay.transport) && !rivals.some(({ transport }) => layer.test(transport))
      ? names
      : [];
  const [shared, isDialler] = [["-n", "-G"], own.dials.length > 0];
  const relayOnly = [
    ...RELAY_FLAGS,
    ...isDialler ? [] : shared,
    ...layerFlags(/^(tls|wss)$/, TLS_DIAL_FLAGS, own.dials),
    ...layerFlags(/^(tls|wss)$/, TLS_FLAGS, [...own.listens, ...own.dials]),
    ...layerFlags(/^wss?$/, ["-H"], own.dials),
  ];
  const forRelay = flags.where((flag) => isAmong(flag, [...relayOnly, ...shared]));
  const net = planNet(
    forRelay,
    { listens: [], targets: [{ address: relay, copies: 1 }] },
    reporter,
  );
  const plan = {
    relay,
    relayNet: flags.has("-G") ? net : { ...net, connectTimeout: RELAY_TIMEOUT_MS },
    dataLinks: dataLinksOf(flags, relay),
    giveUp: flags.get("--give-up", nonZero(duration)) ?? Infinity,
  };
  return [plan, flags.where((flag) => !isAmong(flag, relayOnly))];
}

export function reachable({ address, source, copies }: Target): Address {
  if (/^(tcp|udp)$/.test(address.transport) && !source && copies === 1) return address;
  throw new UsageError(
    `cannot forward to ${formatAddress(address)}: a relay reaches HOST:PORT or udp://HOST:PORT`,
  );
}

export function requireToken(flags: Flags): string {
  const token = readToken(flags);
  if (token !== undefined) return token;
  throw new UsageError(
    `${flags.command} needs the relay's token: set ${TOKEN_VARIABLE}, or use --token-file`,
  );
}
