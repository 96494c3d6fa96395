// The flags of a `forward` that connects to its targets itself.
import { UsageError } from "../../base/errors.ts";
import { type Family, familyOf } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import type { Plan } from "../../engine/plan.ts";
import { Pool } from "../../engine/targets/pool.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { ANY_HOST, EACH_HOST, LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { Network } from "../../net/network.ts";
import type { NetSettings } from "../../net/settings.ts";
import { type Transport, TRANSPORTS } from "../../net/transports.ts";
import { isOpenEnded, type Pair, planForwards, readPair } from "../common/forward_plan.ts";
import { planDialectNet } from "../common/dialect_net_plan.ts";
import { checkAddresses } from "../common/net_plan.ts";
import { planProxyProtocol } from "../common/proxy_protocol_plan.ts";
import { planDialRetry } from "../common/runtime_plan.ts";

/** Each client would make another, until the descriptors ran out. */
function leadsBack(listen: Address, target: Address, family: Family | undefined): boolean {
  const loopback = ["127.0.0.1", "::1"].filter((host) => !family || familyOf(host) === family);
  const hostsOf = ({ host }: Address) =>
    [ANY_HOST, EACH_HOST, LOOPBACK_HOST].includes(host) ? loopback : [host];
  return listen.transport === target.transport && listen.port === target.port &&
    hostsOf(listen).some((host) => hostsOf(target).includes(host));
}

function checkPair(flags: Flags, { listen, targets }: Pair, net: NetSettings): void {
  for (const { address, copies } of targets) {
    const bad = (why: string) =>
      new UsageError(`cannot forward to ${formatAddress(address)}: ${why}`);
    if (copies > 1) throw bad("each client gets one connection, so xN has no effect");
    if (leadsBack(listen, address, net.tcp.family)) throw bad("that is the listener itself");
    if (address.transport === "udp") flags.refuse(["--proxy"], "cannot carry UDP");
  }
  checkAddresses(flags, { listens: [listen], targets }, net);
}

/** Where a forward of any transport may come later, no flag is refused for having no effect yet. */
export function planForwardNet(
  flags: Flags,
  pair: Pair | undefined,
  reporter: Reporter,
): NetSettings {
  if (pair && !isOpenEnded(flags)) {
    return planDialectNet(flags, { listens: [pair.listen], targets: pair.targets }, reporter);
  }
  const all = (Object.keys(TRANSPORTS) as Transport[])
    .map((transport) => ({ transport, host: LOOPBACK_HOST, port: 1 }));
  const dials = all.filter(({ transport }) => transport !== "udp" || !flags.has("--proxy"));
  const targets = dials.map((address) => ({ address, copies: 1 }));
  return planDialectNet(flags, { listens: all, targets }, reporter);
}

export function planForward(
  flags: Flags,
  reporter: Reporter,
  pair = readPair(flags),
  net = planForwardNet(flags, pair, reporter),
): Promise<Plan> {
  const [network, retry] = [new Network(net), planDialRetry(flags)];
  return planForwards(flags, reporter, pair, {
    network,
    isPlain: true,
    targetFor(each) {
      checkPair(flags, each, net);
      const proxyProtocol = planProxyProtocol(flags, each.targets.map(({ address }) => address));
      return new Pool(each.targets, { network, proxyProtocol, retry });
    },
  });
}
