import { UsageError } from "../../base/errors.ts";
import { type Family, familyOf } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration, nonZero } from "../../cli/values.ts";
import {
  type Address,
  formatAddress,
  parseListen,
  parseTarget,
  type Target,
} from "../../net/address/address.ts";
import { ANY_HOST, EACH_HOST, LOOPBACK_HOST } from "../../net/address/resolve.ts";
import type { NetSettings } from "../../net/settings.ts";
import { defaultTransport } from "../common/endpoints.ts";
import { planNet } from "../common/net_plan.ts";
import { planProxyProtocol } from "../common/proxy_protocol_plan.ts";
import { clientCount, outputFormat, planService } from "../common/service_plan.ts";
import type { ForwardPlan } from "../../engine/targets/pool.ts";

/** Each client would make another, until the descriptors ran out. */
function leadsBack(listen: Address, target: Address, family: Family | undefined): boolean {
  const loopback = ["127.0.0.1", "::1"].filter((host) => !family || familyOf(host) === family);
  const hostsOf = ({ host }: Address) =>
    [ANY_HOST, EACH_HOST, LOOPBACK_HOST].includes(host) ? loopback : [host];
  return listen.transport === target.transport && listen.port === target.port &&
    hostsOf(listen).some((host) => hostsOf(target).includes(host));
}

export const MISSING_PAIR =
  "forward needs LISTEN and TARGET, as in: netrex forward 8080 localhost:80";

export function readListen(flags: Flags, word: string): Address {
  return parseListen(word, defaultTransport(flags), LOOPBACK_HOST);
}

export function readTargets(flags: Flags, words: readonly string[]): Target[] {
  return words.map((word) => parseTarget(word, defaultTransport(flags), LOOPBACK_HOST));
}

export function checkPair(listen: Address, targets: readonly Target[], net: NetSettings): void {
  for (const { address, copies } of targets) {
    const bad = (why: string) =>
      new UsageError(`cannot forward to ${formatAddress(address)}: ${why}`);
    if (copies > 1) throw bad("each client gets one connection, so xN has no effect");
    if (leadsBack(listen, address, net.tcp.family)) throw bad("that is the listener itself");
  }
}

/** What does not depend on the addresses. */
export function planCarrying(flags: Flags): Omit<ForwardPlan, "listen" | "targets" | "net"> {
  return {
    service: planService(flags),
    rules: { silence: flags.get("-w", nonZero(duration)) },
    maxClients: flags.get("-m", clientCount),
    output: outputFormat(flags, "none"),
  };
}

export function planForward(flags: Flags, reporter: Reporter): ForwardPlan {
  const [first, ...others] = flags.positionals;
  if (others.length === 0) throw new UsageError(MISSING_PAIR);
  const [listen, targets] = [readListen(flags, first), readTargets(flags, others)];
  const net = planNet(flags, { listens: [listen], targets }, reporter);
  checkPair(listen, targets, net);
  const proxyProtocol = planProxyProtocol(flags, targets.map(({ address }) => address));
  return { listen, targets, net, proxyProtocol, ...planCarrying(flags) };
}
