// The flags of `relay`.
import { UsageError } from "../../../base/errors.ts";
import { parseIp } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { badValue, duration, type ValueParser } from "../../../cli/values.ts";
import { type Address, parseHost, parseListen, parseTarget } from "../../../net/address/address.ts";
import { parsePortList } from "../../../net/address/ports.ts";
import { ANY_HOST, LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { planNet } from "../../common/net_plan.ts";
import { isWebSocketUrl, planCarrying, relayAddress } from "../plan.ts";
import { DEFAULT_RELAY_PORT } from "../../../tunnel/protocol.ts";
import type { WebPlan } from "../../../relay/names.ts";
import type { RelayPlan } from "../../../relay/relay.ts";

const DEFAULT_PORTS = "1024-65535";
const MAX_PORT_RANGES = 64;
/** A silence is what an outage looks like. After a close, a client that lives is back at once. */
const [HOLD_AFTER_SILENCE_MS, HOLD_AFTER_CLOSE_MS] = [60_000, 5_000];
/** It may come from a network that the client has left, and the client needs 10 s to notice. */
const HOLD_AFTER_RESET_MS = 15_000;
/** It leaves room for a name of 63 characters. */
const MAX_DOMAIN_LENGTH = 189;

const portList: ValueParser<number[]> = (text, flag) => {
  const items = text.split(",");
  if (items.filter((item) => item.includes("-")).length > MAX_PORT_RANGES) {
    throw new UsageError(`${flag} takes at most ${MAX_PORT_RANGES} ranges`);
  }
  const ports = [...new Set(parsePortList(text))].sort((a, b) => a - b);
  if (ports[0] === 0) throw badValue(text, flag, "ports start at 1");
  return ports;
};

const reachList: ValueParser<Address[]> = (text, flag) =>
  text.split(",").map((word) => {
    const { address, source, copies } = parseTarget(word, "tcp", LOOPBACK_HOST);
    if (/^(tcp|udp)$/.test(address.transport) && !source && copies === 1) return address;
    throw badValue(word, flag, "write HOST:PORT or udp://HOST:PORT");
  });

const domainName: ValueParser<string> = (text, flag) => {
  const domain = parseHost(text.trim().replace(/^\*?\.|\.$/g, ""));
  if (
    /^[\w-]+(\.[\w-]+)*$/.test(domain) && !parseIp(domain) && domain.length <= MAX_DOMAIN_LENGTH
  ) {
    return domain;
  }
  throw badValue(text, flag, "write a domain such as apps.example");
};

/** A port alone listens where the public ports do. */
function planWeb(flags: Flags, bind: string): WebPlan | undefined {
  const listens = ([["--https", "tls"], ["--http", "tcp"]] as const).flatMap(([name, transport]) =>
    flags.all(name, (text, flag) => {
      const address = parseListen(text, transport, bind);
      if (address.transport === transport) return address;
      throw badValue(text, flag, "write PORT or HOST:PORT");
    })
  );
  if (listens.length === 0) return void flags.refuse(["--domain"], "needs --http or --https");
  const domain = flags.get("--domain", domainName);
  if (!domain) flags.refuse(["--http", "--https"], "needs --domain, as in --domain apps.example");
  return { listens, domain: domain! };
}

export function planRelay(
  flags: Flags,
  reporter: Reporter,
): Omit<RelayPlan, "token" | "onListening"> {
  const words = flags.positionals.length > 0 ? flags.positionals : [String(DEFAULT_RELAY_PORT)];
  const [, extra] = words.filter((word) => !isWebSocketUrl(word));
  if (extra !== undefined) {
    throw new UsageError(
      `relay takes one address beside WebSocket URLs, as in 127.0.0.1:7840, so '${extra}' is extra`,
    );
  }
  const listens = words.map((word) =>
    relayAddress(word, (text) => parseListen(text, "tcp", ANY_HOST))
  );
  const bind = flags.get("--bind", parseHost) ?? listens[0].host;
  const web = planWeb(flags, bind);
  const all = [...listens, { ...listens[0], host: bind }, ...web?.listens ?? []];
  if (!all.some(({ transport }) => transport === "tls" || transport === "wss")) {
    flags.refuse(["--cert", "--key"], "needs --https or a wss:// address; a tunnel needs none");
  }
  const hold = flags.get("--hold", duration);
  return {
    listens,
    bind,
    ports: portList(flags.text("--ports") ?? DEFAULT_PORTS, "--ports"),
    web,
    reach: flags.all("--reach", reachList).flat(),
    holdAfterSilence: hold ?? HOLD_AFTER_SILENCE_MS,
    holdAfterReset: hold ?? HOLD_AFTER_RESET_MS,
    holdAfterClose: hold ?? HOLD_AFTER_CLOSE_MS,
    net: planNet(flags, { listens: all, targets: [] }, reporter),
    ...planCarrying(flags),
  };
}
