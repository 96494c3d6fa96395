// The flags that say how to dial and listen, checked against the addresses that they would act on.
import type { SocketAddress } from "../../base/endpoint.ts";
import { UsageError } from "../../base/errors.ts";
import { familyOf, isMulticast, parseIp } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { badValue, duration, integer, nonZero, size, type ValueParser } from "../../cli/values.ts";
import { type AccessRules, parseCidr } from "../../net/address/access.ts";
import { type Address, formatAddress, parseHost, type Target } from "../../net/address/address.ts";
import type { IpSettings } from "../../net/address/ip_settings.ts";
import { parsePort } from "../../net/address/ports.ts";
import { ANY_HOST, EACH_HOST } from "../../net/address/resolve.ts";
import { AUTHORITY, hostHeader } from "../../net/http/host.ts";
import { DEFAULT_CONNECT_TIMEOUT_MS, type NetSettings } from "../../net/settings.ts";
import { DEFAULT_KEEPALIVE_MS } from "../../net/tcp/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import type { UdpSettings } from "../../net/udp/settings.ts";
import { findInterface, interfaceIndex, isBroadcast } from "../../os/interfaces.ts";
import { WINDOWS } from "../../os/platform.ts";
import { planLayers } from "./layer_plan.ts";
import { planPermissions } from "./permissions_plan.ts";

export interface Addresses {
  readonly listens: readonly Address[];
  readonly targets: readonly Target[];
  /** Whether `-s` and `-p` were used up in naming a listener. */
  readonly tookSource?: boolean;
}

const TUNING_FLAGS = ["--sb", "--rb", "--ttl", "--tos", "--iface"];
const MAX_BUFFER = 1 << 30;
/** The most that Linux takes. */
const MAX_KEEPALIVE_MS = 32_767_000;

const carrierOf = ({ transport }: Address) => TRANSPORTS[transport].over;
const isIp = (address: Address) => carrierOf(address) !== "unix";

const keepalive: ValueParser<number> = (text, flag) => {
  const idle = text.trim().toLowerCase() === "off" ? Infinity : duration(text, flag);
  if (idle === Infinity || (idle >= 1000 && idle <= MAX_KEEPALIVE_MS)) return idle;
  throw badValue(text, flag, "write a time from 1s to 9h, or off");
};

const senderAddress: ValueParser<string> = (text, flag) => {
  const host = parseHost(text);
  if (parseIp(host) && !isMulticast(host)) return host;
  throw badValue(text, flag, "write the IP address of a sender");
};

const groupOnInterface = (text: string, flag: string) => {
  const [group, device] = text.split("@").map((part) => part.trim());
  if (!parseIp(group) || !isMulticast(group)) {
    throw badValue(text, flag, "write a multicast group, as in 239.1.2.3 or 239.1.2.3@eth0");
  }
  return { group, device: device ? findInterface(device) : undefined };
};

export function planNet(flags: Flags, addresses: Addresses, reporter: Reporter): NetSettings {
  const { listens, targets, tookSource } = addresses;
  const dials = targets.map(({ address }) => address);
  const onlyGroups = listens.length === 0 && dials.every(({ host }) => isMulticast(host));
  refuseWithoutEffect(flags, addresses);
  const source = tookSource ? undefined : sourceOf(flags);
  const connectTimeout = flags.get("-G", nonZero(duration)) ??
    (flags.get("-w", duration) || DEFAULT_CONNECT_TIMEOUT_MS);
  const ip: IpSettings = {
    family: flags.has("-4") ? 4 : flags.has("-6") ? 6 : undefined,
    source,
    tuning: {
      sendBuffer: flags.get("--sb", size(1, MAX_BUFFER)),
      receiveBuffer: flags.get("--rb", size(1, MAX_BUFFER)),
      // Zero keeps a multicast datagram on this host, and means nothing otherwise.
      ttl: flags.get("--ttl", integer(onlyGroups ? 0 : 1, 255)),
      tos: flags.get("--tos", integer(0, 255)),
      device: flags.get("--iface", (text) => findInterface(text.trim())),
    },
  };
  const idle = flags.get("--keepalive", keepalive) ?? DEFAULT_KEEPALIVE_MS;
  const layers = planLayers(flags, listens, dials);
  const settings: NetSettings = {
    reporter,
    connectTimeout,
    tcp: {
      ...ip,
      keepalive: idle,
      nagle: flags.has("--nagle"),
    },
    access: planAccess(flags),
    udp: {
      ...ip,
      broadcast: flags.has("-b"),
      reusesAddress: flags.has("--reuse-address"),
      unconnected: flags.text("--unconnected") as UdpSettings["unconnected"],
      multicast: {
        groups: flags.all("--group", groupOnInterface),
        join: flags.has("--mc"),
        sources: flags.all("--mc-source", senderAddress),
        loop: !flags.has("--mc_no_loop"),
      },
    },
    unix: { ...planPermissions(flags), replaces: flags.has("--replace") },
    ...layers,
    webSocket: { ...layers.webSocket, keepalive: idle },
  };
  checkAddresses(flags, addresses, settings);
  return settings;
}

/** Refuses any address that these settings cannot serve. */
export function checkAddresses(flags: Flags, addresses: Addresses, settings: NetSettings): void {
  const { listens, targets } = addresses;
  for (const address of [...listens, ...targets.map(({ address }) => address)].filter(isIp)) {
    checkHost(flags, address.host, settings.tcp);
  }
  for (const address of listens) checkListener(address);
  for (const target of targets) checkTarget(flags, target, settings.udp);
}

export function planAccess(flags: Flags): AccessRules {
  return { allow: networks(flags, "--allow"), deny: networks(flags, "--deny") };
}

export function networks(flags: Flags, name: string) {
  return flags.all(name, (list) => list.split(",").map(parseCidr)).flat();
}

function sourceOf(flags: Flags): Required<SocketAddress> | undefined {
  if (!flags.has("-s", "-p")) return undefined;
  return { host: flags.get("-s", parseHost) || ANY_HOST, port: flags.get("-p", parsePort) ?? 0 };
}

function refuseWithoutEffect(flags: Flags, { listens, targets, tookSource }: Addresses): void {
  const dials = targets.map(({ address }) => address);
  const all = [...listens, ...dials];
  const groups = dials.filter(({ host }) => isMulticast(host));
  flags.atMostOne("-4", "-6");
  if (WINDOWS) flags.refuse(["--tos"], "is not available on Windows, which sets it by QoS policy");
  if (WINDOWS && (listens.length > 0 || dials.some(({ transport }) => transport !== "udp"))) {
    flags.refuse(["--iface"], "is for UDP targets on Windows; listen on its address, or use -s");
  }
  if (!all.some(isIp)) flags.refuse([...TUNING_FLAGS, "-4", "-6"], "has no effect on Unix sockets");
  if (!all.some((address) => carrierOf(address) === "tcp")) {
    flags.refuse(["--keepalive", "--nagle"], "applies to TCP only");
  }
  if (!all.some((address) => carrierOf(address) === "udp")) {
    flags.refuse(["-b", "--reuse-address"], "applies to UDP only");
  }
  if (!all.some(({ transport }) => TRANSPORTS[transport].framing === "datagram")) {
    flags.refuse(["-u"], "has no effect: every address names another transport");
  }
  if (all.every(isIp)) flags.refuse(["-U"], "has no effect: every address names another transport");
  if (dials.length === 0) flags.refuse(["-G"], "needs a target to connect to");
  if (!tookSource && !dials.some(isIp)) flags.refuse(["-s", "-p"], "needs a TCP or UDP target");
  if (!listens.some(({ transport, host }) => transport.startsWith("unix") && host[0] !== "@")) {
    flags.refuse(["--mode", "--owner", "--replace"], "needs a listener on a socket file");
  }
  if (!dials.some(({ transport }) => transport === "udp")) {
    flags.refuse(["--unconnected"], "needs a UDP target");
  }
  if (!listens.some(({ transport }) => transport === "udp")) {
    flags.refuse(["--group"], "needs a UDP listener");
  }
  if (!listens.some(isIp) && groups.length === 0 && !flags.has("-b", "--unconnected")) {
    flags.refuse(
      ["--allow", "--deny"],
      "needs a TCP or UDP listener; Unix sockets go by file permissions",
    );
  }
  if (!flags.has("--mc")) flags.refuse(["--mc-source"], "needs --mc");
  else if (dials.length === 0) {
    throw new UsageError("--mc needs a group as a target, as in --mc 239.1.2.3:5000");
  } else if (groups.length === 0) {
    throw new UsageError(
      `--mc needs a multicast group, and ${dials[0].host} is not one (224.0.0.0/4, ff00::/8)`,
    );
  }
  if (groups.length === 0) flags.refuse(["--mc_no_loop"], "needs a multicast group as a target");
}

function checkHost(flags: Flags, host: string, { family }: IpSettings): void {
  if (host === ANY_HOST || host === EACH_HOST) return;
  if (!parseIp(host)) {
    if (host !== "localhost") flags.refuse(["-n"], `forbids looking up '${host}'`);
    return;
  }
  if (family && familyOf(host) !== family) {
    throw new UsageError(`${host} is not an IPv${family} address, which -${family} asks for`);
  }
  const scope = host.split("%")[1];
  if (scope && interfaceIndex(scope) === 0) findInterface(scope);
}

function checkListener(address: Address): void {
  if (!isIp(address) || !isMulticast(address.host)) return;
  const group = formatAddress({ ...address, transport: "tcp" });
  throw new UsageError(`cannot listen on a multicast group; join it with --mc ${group}`);
}

function checkTarget(flags: Flags, { address, source, copies }: Target, udp: UdpSettings): void {
  if (!isIp(address)) return;
  const { host } = address;
  const bad = (why: string) =>
    new UsageError(`cannot connect to ${formatAddress(address)}: ${why}`);
  const from = source ?? udp.source;
  if (from) checkHost(flags, from.host, udp);
  if (from && parseIp(from.host) && parseIp(host) && familyOf(from.host) !== familyOf(host)) {
    throw bad(`the source ${from.host} is of the other address family`);
  }
  if (from?.port && copies > 1) {
    throw bad(`${copies} connections cannot share source port ${from.port}`);
  }
  if (address.transport === "udp" && !udp.broadcast && isBroadcast(host)) {
    throw bad("it is a broadcast address; add -b to allow that");
  }
  if (!isMulticast(host)) return;
  if (address.transport !== "udp") throw bad("a multicast group needs UDP; add -u");
  if (/^ff.[12]:[^%]*$/i.test(host) && !udp.tuning.device) {
    throw bad("a link-local group needs an interface; add --iface NAME, or %NAME after it");
  }
  const stranger = udp.multicast.sources.find((each) => familyOf(each) !== familyOf(host));
  if (stranger) throw bad(`--mc-source ${stranger} is of the other address family`);
}

/** The Host that `--host-header` asks for in requests to this target. */
export function planHostHeader(
  flags: Flags,
  { transport, host, port }: Address,
): string | undefined {
  return flags.get("--host-header", (text, flag) => {
    const value = text.trim();
    if (!AUTHORITY.test(value)) throw badValue(text, flag, "write rewrite, HOST or HOST:PORT");
    if (value.toLowerCase() !== "rewrite") return value;
    if (TRANSPORTS[transport].over === "unix") return "localhost";
    return hostHeader({ host, port }, transport === "tls" ? 443 : 80);
  });
}
